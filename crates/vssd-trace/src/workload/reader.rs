//! Reads a trace once: finds its format, checks every line, and learns its volumes and duration.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::Sender;

use anyhow::{Context, Result, bail};

use super::event::{Event, LONGEST_TRANSFER};
use super::formats::ftrace::{self, Subject};
use super::formats::{self, Format, Parser, REQUEUE, Row, Sample, blktrace, excerpt};
use super::lines::{LONGEST_LINE, Lines};
use super::merging::{Part, merge};
use super::other_files::{advice, first_missing_file, is_a_note};
use super::plausibility::Evidence;
use super::programs::{self, Programs};
use super::reissues::without_reissues;
use super::sources::Member;
use super::spool::{Parsed, SpoolWriter};
use super::stacking::Stacking;
use super::trace::{ReadOptions, Trace};
use super::volumes::{Selection, Volumes};
use crate::workload::Request;
use vssd_model::address::{Nanos, SECTOR_SIZE};
use vssd_model::device::Op;
use vssd_model::error::refuse;
use vssd_model::stats;

const SAMPLE_LINES: usize = 200;
const MOST_HEADINGS: usize = 10;
/// No virtio request can ask for more zeroes.
const LONGEST_FILL: u64 = SECTOR_SIZE << 32;
const NO_SPOOL: &str =
    "cannot keep the parsed trace in the temporary folder; set TMPDIR to one with room";

pub(super) struct Reader<'a> {
    options: &'a ReadOptions,
    /// That of the file being read, or of the last.
    parser: Option<Parser>,
    spool: SpoolWriter,
    parts: Vec<Part>,
    passed_over: Vec<String>,
    volumes: Volumes,
    stacking: Stacking,
    evidence: Evidence,
    programs: Programs,
    origin: Option<u128>,
    /// Of the file being read.
    first_time: Option<Nanos>,
    headings: Vec<String>,
    has_requeues: bool,
    untyped_lines: u64,
    lost_events: u64,
    /// For each device of blktrace's, the CPUs that have a file.
    cpus: BTreeMap<String, BTreeSet<u32>>,
}

/// Widens a request to whole sectors, and says whether it had to.
#[inline(always)]
fn check_and_align(request: &mut Request) -> Result<bool, String> {
    if matches!(request.op, Op::Read | Op::Write | Op::Freed | Op::Claimed)
        && request.length > LONGEST_TRANSFER
    {
        return Err(format!(
            "its length of {} bytes is above the limit of {LONGEST_TRANSFER} (1 GiB)",
            request.length
        ));
    }
    if request.op == Op::FillZeroes && request.length > LONGEST_FILL {
        return Err(format!(
            "its length of {} bytes is above the limit of {LONGEST_FILL} (2 TiB)",
            request.length
        ));
    }
    let end = request
        .offset
        .checked_add(request.length)
        .and_then(|end| end.checked_next_multiple_of(SECTOR_SIZE));
    let end = end.ok_or("it reaches beyond the limit of 2^64 bytes")?;

    let unaligned = !(request.offset | request.length).is_multiple_of(SECTOR_SIZE);
    request.offset -= request.offset % SECTOR_SIZE;
    request.length = if request.length == 0 {
        0
    } else {
        end - request.offset
    };
    Ok(unaligned)
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a ReadOptions, listener: Option<Sender<Parsed>>) -> Self {
        Self {
            options,
            parser: None,
            spool: SpoolWriter::new(listener),
            parts: Vec::new(),
            passed_over: Vec::new(),
            volumes: Volumes::default(),
            stacking: Stacking::default(),
            evidence: Evidence::default(),
            programs: Programs::default(),
            origin: None,
            first_time: None,
            headings: Vec::new(),
            has_requeues: false,
            untyped_lines: 0,
            lost_events: 0,
            cpus: BTreeMap::new(),
        }
    }

    pub fn take_file(&mut self, member: Member<'_>) -> Result<()> {
        let (name, from) = (member.name.to_owned(), self.spool.position());
        let is_hidden = name
            .rsplit('/')
            .next()
            .is_some_and(|file| file.starts_with('.'));
        if let Some((device, cpu)) = blktrace::device_and_cpu(&name).filter(|_| !is_hidden) {
            self.cpus.entry(device.into()).or_default().insert(cpu);
        }
        // blktrace leaves an empty file for an idle CPU.
        if member.start.is_empty() || (member.is_found && is_hidden) {
            return Ok(());
        }
        if member.is_found && is_a_note(&name) {
            self.passed_over.push(name);
            return Ok(());
        }
        if let Some(advice) = advice(&member.start) {
            bail!("{advice}");
        }

        match blktrace::is_big_endian(&member.start).filter(|_| member.start.contains(&0)) {
            Some(big_endian) => {
                self.begin(Parser::new(Format::Blktrace))?;
                let processes =
                    blktrace::read(member.input, big_endian, &mut |mut row, process| {
                        (self.programs)
                            .mark(&mut row, || Some(programs::Program::Process(process)));
                        let unaligned = self
                            .check(&mut row)
                            .map_err(anyhow::Error::msg)
                            .context("a record is damaged")?;
                        self.take_row(&row, unaligned)
                    })?;
                self.programs.processes.extend(processes);
            }
            None => self.take_text(member)?,
        }

        let stretch = self.spool.since(from);
        self.parts
            .extend(self.first_time.take().map(|first_time| Part {
                first_time,
                name,
                stretch,
            }));
        Ok(())
    }

    fn take_text(&mut self, member: Member<'_>) -> Result<()> {
        let (mut lines, mut sample, mut sampled_bytes) = (Lines::new(member.input), Vec::new(), 0);
        let mut other_events = 0;
        lines.visit_while(|number, line| {
            // A trace of a whole system may hold thousands of other events before its first request.
            let is_other = ftrace::subject(line) == Some(Subject::Other);
            other_events += usize::from(is_other);
            if is_other && other_events > SAMPLE_LINES / 4 {
                return Ok(true);
            }
            sampled_bytes += line.len();
            sample.push((number, line.to_owned()));
            Ok(sample.len() < SAMPLE_LINES && sampled_bytes < LONGEST_LINE)
        })?;

        let sample = Sample {
            lines: sample,
            comment: lines.opening_comment.take(),
        };
        if member.is_found && sample.is_prose() {
            self.passed_over.push(member.name.to_owned());
            return Ok(());
        }

        let mut parser = sample.parser(self.options.format, self.options.columns.as_ref())?;
        parser.letters.unnamed = self.options.unnamed;
        self.headings.clear();
        self.begin(parser.clone())?;
        sample
            .lines
            .iter()
            .try_for_each(|(number, line)| self.take_line(&mut parser, *number, line))?;
        parser
            .device
            .clone()
            .into_iter()
            .for_each(|keys| self.spool.announce(Parsed::Device(keys)));
        lines
            .visit_while(|number, line| self.take_line(&mut parser, number, line).map(|()| true))?;
        if parser.letters.may_have_missed_appends() {
            refuse!(
                "its requests with the letter N keep naming the same few places, as appends to zones do, but that letter \
                 also stands for a write of zeroes; give --unnamed appends or --unnamed zeroes"
            );
        }
        self.untyped_lines += parser.untyped_lines;
        self.lost_events =
            (self.lost_events.saturating_add(lines.lost_events)).saturating_add(parser.lost_events);
        self.parser = Some(parser);
        Ok(())
    }

    fn begin(&mut self, parser: Parser) -> Result<()> {
        let format = parser.format;
        let earlier = self.parser.replace(parser).map(|earlier| earlier.format);
        match earlier {
            Some(Format::Vssd) if format == Format::Vssd => {
                refuse!("recordings are replayed one at a time; give just one")
            }
            Some(earlier)
                if earlier != format && earlier != Format::Columns && format != Format::Columns =>
            {
                refuse!(
                    "it is {}, and the files before it are {}; give only the files of one trace",
                    format.name(),
                    earlier.name()
                )
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn take_line(&mut self, parser: &mut Parser, number: u64, line: &str) -> Result<()> {
        match &mut parser.parse(line) {
            Ok(None) => Ok(()),
            Ok(Some(row)) => match self.check(row) {
                Ok(unaligned) => {
                    if matches!(parser.format, Format::Blkparse | Format::Ftrace) {
                        self.programs.mark(row, || programs::named_in(line));
                    }
                    self.take_row(row, unaligned)
                }
                Err(cause) => self.take_bad_line(parser, number, line, &cause),
            },
            // Joined files repeat their header.
            Err(_) if self.headings.iter().any(|heading| heading == line) => Ok(()),
            Err(_)
                if self.first_time.is_none()
                    && self.headings.len() < MOST_HEADINGS
                    && !(parser.format == Format::Vssd && line.contains('{'))
                    && formats::is_heading(line) =>
            {
                self.headings.push(line.to_owned());
                Ok(())
            }
            Err(cause) => self.take_bad_line(parser, number, line, cause),
        }
    }

    #[cold]
    fn take_bad_line(
        &mut self,
        parser: &Parser,
        number: u64,
        line: &str,
        cause: &str,
    ) -> Result<()> {
        if !self.options.skip_bad_lines && ftrace::tells_of_loss(line) {
            bail!(
                "line {number} says that events were lost, so the totals would be too low; trace again with a larger buffer\n  {}\n\
                 --skip-bad-lines replays the rest",
                excerpt(line)
            );
        }
        if !self.options.skip_bad_lines {
            let layout = if parser.format.columns().is_some() {
                ", and --columns reads another layout"
            } else {
                ""
            };
            bail!(
                "line {number} is not {}: {cause}\n  {}\n--skip-bad-lines counts such lines instead{layout}",
                parser.name(),
                excerpt(line)
            );
        }
        self.evidence.bad_lines += 1;
        Ok(())
    }

    #[inline(always)]
    fn check(&mut self, row: &mut Row<'_>) -> Result<bool, String> {
        let mut unaligned = false;
        if let Event::Request(request) = &mut row.event {
            self.evidence.add(request);
            unaligned = check_and_align(request)?;
        }
        // The first time sits in the middle of the range, because later ones may lie before it.
        const MIDDLE: u128 = 1 << 62;
        let time = (row.time + MIDDLE)
            .checked_sub(*self.origin.get_or_insert(row.time))
            .filter(|&time| time < 2 * MIDDLE);
        *row.event.time_mut() =
            time.ok_or("its time is beyond the limit of 146 years from the first")? as Nanos;
        Ok(unaligned)
    }

    #[inline(always)]
    fn take_row(&mut self, row: &Row<'_>, unaligned: bool) -> Result<()> {
        let volume = self.volumes.number(row.volume)?;
        self.first_time.get_or_insert(row.event.time());
        if row.stage == REQUEUE {
            self.has_requeues = true;
            return self
                .spool
                .push(volume, row.stage, &row.event)
                .context(NO_SPOOL);
        }
        if let Event::Request(request) = &row.event {
            self.stacking.add(volume, row.volume[0], row.stage, request);
        }
        if row.flush_first {
            let flush = Event::Request(Request::new(row.event.time(), Op::Flush, 0, 0));
            self.volumes.add(volume, row.stage, &flush);
            self.spool
                .push(volume, row.stage, &flush)
                .context(NO_SPOOL)?;
        }
        self.volumes.add(volume, row.stage, &row.event).unaligned += u64::from(unaligned);
        self.spool
            .push(volume, row.stage, &row.event)
            .context(NO_SPOOL)
    }

    fn check_the_guess(&mut self, parser: &Parser) -> Result<()> {
        self.evidence.is_dated = self
            .origin
            .is_some_and(|origin| origin > 1_000_000_000_000_000_000);
        let is_guess = self.options.format.is_none() && self.options.columns.is_none();
        let doubt = self
            .evidence
            .doubt(parser, &self.volumes, !self.options.ignores_times)
            .filter(|_| is_guess);
        let Some(doubt) = doubt else { return Ok(()) };

        let name = parser.name();
        let other = parser.columns().cloned().or(parser.format.columns());
        let insist = if parser.format == Format::Columns {
            format!("--columns {name}")
        } else {
            format!("--format {name}")
        };
        let change =
            other.map(|columns| format!("; if not, correct this and give it: --columns {columns}"));
        refuse!(
            "it looks like {name}, but then {doubt}\nif that is right, give {insist}{}",
            change.unwrap_or_default()
        )
    }

    pub fn finish(mut self, name: &str) -> Result<Trace> {
        let Some(parser) = self.parser.take() else {
            let files = self
                .passed_over
                .iter()
                .take(5)
                .cloned()
                .collect::<Vec<String>>()
                .join(", ");
            bail!(
                "it holds no requests{}",
                if files.is_empty() {
                    files
                } else {
                    format!("; no format fits {files}")
                }
            );
        };
        self.check_the_guess(&parser)?;

        let mut spool = self.spool.finish().context(NO_SPOOL)?;
        let files = self.parts.len() as u64;
        if files > 1 || self.has_requeues {
            spool = merge(&spool, self.parts, &mut self.volumes).context(NO_SPOOL)?;
        }
        let spool = without_reissues(spool, &mut self.volumes).context(NO_SPOOL)?;

        let Selection {
            stages,
            totals,
            stacked,
        } = self
            .volumes
            .select(self.options.volume.as_deref(), &self.stacking)?;
        if totals.requests == 0 {
            bail!(
                "it holds no requests, read as {} with {} bad lines",
                parser.name(),
                self.evidence.bad_lines
            );
        }
        if parser.format == Format::Vssd && parser.device.is_some() && !parser.ended {
            log::warn!("{name} has no end mark, so its last requests may be missing");
        }

        let spool = self.programs.as_senders(spool, &stages).context(NO_SPOOL)?;

        let about = stats::Trace {
            name: name.to_owned(),
            format: parser.format.name(),
            columns: parser.columns().map(ToString::to_string),
            files,
            files_passed_over: self.passed_over,
            requests: totals.requests,
            duration_s: (totals.last - totals.first) as f64 / 1e9,
            volumes: stages.iter().flatten().count() as u64,
            stacked_volumes: stacked,
            skipped_lines: self.evidence.bad_lines + self.untyped_lines,
            lost_events: self.lost_events,
            missing_files: self.cpus.iter().filter_map(first_missing_file).collect(),
            unaligned_requests: totals.unaligned,
            began_on_image: parser.began_on_image,
            ..stats::Trace::default()
        };
        Ok(Trace {
            spool,
            stages,
            totals,
            device: parser.device,
            watch: parser.watch.map(|watch| *watch),
            about,
        })
    }
}
