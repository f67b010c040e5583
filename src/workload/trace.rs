//! Reads a trace once: finds its format, checks every line, and learns its volumes and duration.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::event::{Command, Event, LONGEST_TRANSFER};
use super::formats::{self, Format, Parser, Row, excerpt, recording};
use super::lines::{LONGEST_LINE, Lines};
use super::spool::{Spool, SpoolWriter};
use super::volumes::{Sightings, Volumes};
use crate::address::{Nanos, SECTOR_SIZE};
use crate::error::refuse;
use crate::ssd::{Op, Request};
use crate::stats;

const SAMPLE_LINES: usize = 200;
const MOST_HEADINGS: usize = 10;
const NO_SPOOL: &str = "cannot keep the parsed trace in the temporary folder; set TMPDIR to one with room";

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Trace")]
pub(crate) struct ReadOptions {
    /// The trace's format [default: detected from its content]
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<Format>,
    /// Replay only this volume, disk or file of the trace
    #[arg(long)]
    pub volume: Option<String>,
    /// Count the lines that cannot be read, instead of stopping at the first
    #[arg(long)]
    pub skip_bad_lines: bool,
}

pub(crate) struct Trace {
    spool: Spool,
    /// For each volume, which sightings of its requests count; none if it is left out.
    stages: Vec<Option<u8>>,
    pub(super) totals: Sightings,
    /// A recording's device.
    pub device: Option<Vec<(String, String)>>,
    pub about: stats::Trace,
}

struct Reader<'a> {
    options: &'a ReadOptions,
    parser: Parser,
    spool: SpoolWriter,
    volumes: Volumes,
    origin: Option<u128>,
    headings: Vec<String>,
    skipped_lines: u64,
}

impl Trace {
    /// `-` is stdin.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        if path == Path::new("-") {
            return Self::read("stdin", Box::new(io::stdin()), options);
        }
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        Self::read(&path.display().to_string(), Box::new(file), options)
    }

    pub fn read(name: &str, input: Box<dyn Read>, options: &ReadOptions) -> Result<Self> {
        read_all(name, input, options).with_context(|| name.to_owned())
    }

    pub(super) fn has_faults(&self) -> bool {
        self.spool.commands.iter().any(|command| matches!(command, Command::CutPower(_) | Command::Fail(_)))
    }

    /// Each event with the number of its volume, at times that start near zero.
    pub(super) fn events(&self) -> impl Iterator<Item = io::Result<(u32, Event)>> {
        self.spool.read().filter_map(|spooled| match spooled {
            Ok(spooled) if self.stages[spooled.volume as usize] != Some(spooled.stage) => None,
            other => Some(other.map(|mut spooled| {
                *spooled.event.time_mut() -= self.totals.first;
                (spooled.volume, spooled.event)
            })),
        })
    }
}

fn read_all(name: &str, input: Box<dyn Read>, options: &ReadOptions) -> Result<Trace> {
    let (mut lines, mut line) = (Lines::new(input)?, String::new());
    let (mut sample, mut sampled_bytes) = (Vec::new(), 0);
    while sample.len() < SAMPLE_LINES && sampled_bytes < LONGEST_LINE && lines.next(&mut line)? {
        sampled_bytes += line.len();
        sample.push((lines.number, line.clone()));
    }
    let mut reader = Reader {
        options,
        parser: Parser::new(settle_format(&sample, options.format)?),
        spool: SpoolWriter::new().context(NO_SPOOL)?,
        volumes: Volumes::default(),
        origin: None,
        headings: Vec::new(),
        skipped_lines: 0,
    };
    sample.iter().try_for_each(|(number, line)| reader.take_line(*number, line))?;
    while lines.next(&mut line)? {
        reader.take_line(lines.number, &line)?;
    }
    reader.finish(name)
}

fn settle_format(sample: &[(u64, String)], given: Option<Format>) -> Result<Format> {
    let lines: Vec<&str> = sample.iter().map(|(_, line)| line.as_str()).collect();
    if let Some(version) =
        lines.iter().take(3).find_map(|line| recording::version(line)).filter(|&version| version > recording::VERSION)
    {
        bail!(
            "it is a recording of version {version}, and this vssd reads up to version {}; upgrade vssd",
            recording::VERSION
        );
    }
    match (
        given.map_or_else(|| formats::detect(&lines), |format| vec![format]).as_slice(),
        sample.iter().find(|(_, line)| !formats::is_heading(line)).or(sample.get(1)),
    ) {
        ([format], _) => Ok(*format),
        ([], None) => bail!("it holds no requests"),
        ([], Some((number, line))) => bail!(
            "no known format fits line {number}: {}\nname one with --format to see what is wrong with it",
            excerpt(line)
        ),
        (several, _) => {
            let flags: Vec<String> = several.iter().map(|format| format!("--format {}", format.name())).collect();
            refuse!("more than one format fits, and they would read it differently; give {}", flags.join(" or "))
        }
    }
}

/// Widens a request to whole sectors, and says whether it had to.
fn check_and_align(request: &mut Request) -> Result<bool, String> {
    if matches!(request.op, Op::Read | Op::Write | Op::Freed | Op::Claimed) && request.length > LONGEST_TRANSFER {
        return Err(format!("its length of {} bytes is above the limit of {LONGEST_TRANSFER} (1 GiB)", request.length));
    }
    let end = request.offset.checked_add(request.length).and_then(|end| end.checked_next_multiple_of(SECTOR_SIZE));
    let end = end.ok_or("it reaches beyond the limit of 2^64 bytes")?;
    let unaligned = !(request.offset | request.length).is_multiple_of(SECTOR_SIZE);
    request.offset -= request.offset % SECTOR_SIZE;
    request.length = if request.length == 0 { 0 } else { end - request.offset };
    Ok(unaligned)
}

impl Reader<'_> {
    #[inline]
    fn take_line(&mut self, number: u64, line: &str) -> Result<()> {
        let cause = match self.parser.parse(line) {
            Ok(None) => return Ok(()),
            Ok(Some(mut row)) => match self.check(&mut row) {
                Ok(unaligned) => return self.take_row(row, unaligned),
                Err(cause) => cause,
            },
            // Joined files repeat their header.
            Err(_) if self.headings.iter().any(|heading| heading == line) => return Ok(()),
            Err(_) if self.origin.is_none() && self.headings.len() < MOST_HEADINGS && formats::is_heading(line) => {
                self.headings.push(line.to_owned());
                return Ok(());
            }
            Err(cause) => cause,
        };
        if !self.options.skip_bad_lines {
            bail!(
                "line {number} is not {}: {cause}\n  {}\n--skip-bad-lines counts such lines instead",
                self.parser.format.name(),
                excerpt(line)
            );
        }
        self.skipped_lines += 1;
        Ok(())
    }

    #[inline]
    fn check(&mut self, row: &mut Row<'_>) -> Result<bool, String> {
        let unaligned = if let Event::Request(request) = &mut row.event { check_and_align(request)? } else { false };
        // The first time sits in the middle of the range, because later ones may lie before it.
        const MIDDLE: u128 = 1 << 62;
        let time =
            (row.time + MIDDLE).checked_sub(*self.origin.get_or_insert(row.time)).filter(|&time| time < 2 * MIDDLE);
        *row.event.time_mut() = time.ok_or("its time is beyond the limit of 146 years from the first")? as Nanos;
        Ok(unaligned)
    }

    #[inline]
    fn take_row(&mut self, mut row: Row<'_>, unaligned: bool) -> Result<()> {
        let volume = self.volumes.number(row.volume)?;
        let flush = row.flush_first.then(|| Event::Request(Request::new(*row.event.time_mut(), Op::Flush, 0, 0)));
        self.volumes.sightings(volume, row.stage).unaligned += u64::from(unaligned);
        for event in flush.iter().chain([&row.event]) {
            self.volumes.sightings(volume, row.stage).add(event);
            self.spool.push(volume, row.stage, event).context(NO_SPOOL)?;
        }
        Ok(())
    }

    fn finish(self, name: &str) -> Result<Trace> {
        let format = self.parser.format;
        let (stages, totals) = self.volumes.select(self.options.volume.as_deref())?;
        if totals.requests == 0 {
            bail!("it holds no requests, read as {} with {} bad lines", format.name(), self.skipped_lines);
        }
        if format == Format::Vssd && self.parser.device.is_some() && !self.parser.ended {
            log::warn!("{name} has no end mark, so its last requests may be missing");
        }
        let about = stats::Trace {
            name: name.to_owned(),
            format: format.name(),
            requests: totals.requests,
            duration_s: (totals.last - totals.first) as f64 / 1e9,
            volumes: stages.iter().flatten().count() as u64,
            skipped_lines: self.skipped_lines,
            unaligned_requests: totals.unaligned,
            ..stats::Trace::default()
        };
        Ok(Trace { spool: self.spool.finish().context(NO_SPOOL)?, stages, totals, device: self.parser.device, about })
    }
}
