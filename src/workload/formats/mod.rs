//! The trace formats, and telling them apart.

mod blkparse;
mod fields;
mod fio;
mod one_line;
pub(super) mod recording;

use rustc_hash::FxHashSet;

use super::event::Event;
use crate::ssd::{Op, Request};
use fields::Parsed;

pub(super) use blkparse::{STAGES, stage_to_count};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Msr,
    Spc,
    Blkparse,
    Fio,
    Mqsim,
    Disksim,
    Alibaba,
    Tencent,
    Fiu,
    Vssd,
}

impl Format {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// One event of a trace, with its time and volume as the file has them.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Row<'a> {
    pub time: u128,
    /// Its name, in one or two parts.
    pub volume: [&'a str; 2],
    pub event: Event,
    pub flush_first: bool,
    /// Where a request shows several times on its way: which sighting this is.
    pub stage: u8,
}

impl<'a> Row<'a> {
    fn request(time: u128, volume: [&'a str; 2], op: Op, offset: u64, length: u64) -> Self {
        Self { time, volume, event: Event::Request(Request::new(0, op, offset, length)), flush_first: false, stage: 0 }
    }
}

/// Reads lines of one format, and keeps what carries over from line to line.
pub(super) struct Parser {
    pub format: Format,
    /// The clock of a fio log of version 2, which only its waits advance.
    waited: u128,
    in_summary: bool,
    requeued: FxHashSet<(u64, u64)>,
    /// A recording's device, as profile keys.
    pub device: Option<Vec<(String, String)>>,
    is_first_release: bool,
    pub ended: bool,
}

impl Parser {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            waited: 0,
            in_summary: false,
            requeued: FxHashSet::default(),
            device: None,
            is_first_release: false,
            ended: false,
        }
    }

    /// None for a good line that holds no event.
    #[inline]
    pub fn parse<'a>(&mut self, line: &'a str) -> Parsed<Option<Row<'a>>> {
        match self.format {
            Format::Msr => one_line::msr(line).map(Some),
            Format::Spc => one_line::spc(line).map(Some),
            Format::Mqsim => one_line::mqsim(line).map(Some),
            Format::Disksim => one_line::disksim(line).map(Some),
            Format::Alibaba => one_line::alibaba(line).map(Some),
            Format::Tencent => one_line::tencent(line).map(Some),
            Format::Fiu => one_line::fiu(line).map(Some),
            Format::Blkparse => blkparse::parse(self, line),
            Format::Fio => fio::parse(self, line),
            Format::Vssd => recording::parse(self, line),
        }
    }
}

/// The formats that fit the most of the lines. More than one means that they would differ.
pub(super) fn detect(lines: &[&str]) -> Vec<Format> {
    if lines.iter().take(3).any(|line| recording::version(line).is_some()) {
        return vec![Format::Vssd];
    }
    let fitting = |format: Format| {
        let mut parser = Parser::new(format);
        lines.iter().copied().filter(move |line| parser.parse(line).is_ok())
    };
    let score = |format: Format| match format {
        // Five whole numbers are mqsim, unless commas make them Tencent's.
        Format::Disksim
            if fitting(format).all(|line| fields::spaced(line).iter().all(|field| field.parse::<u64>().is_ok())) =>
        {
            0
        }
        Format::Tencent => {
            fitting(format).filter_map(fields::separator).map(|separator| if separator == ',' { 3 } else { 2 }).sum()
        }
        _ => 2 * fitting(format).count(),
    };
    let scores: Vec<(Format, usize)> =
        <Format as clap::ValueEnum>::value_variants().iter().map(|&format| (format, score(format))).collect();
    let best = scores.iter().map(|pair| pair.1).max().filter(|&best| best > 0);
    let mut formats: Vec<Format> = scores.into_iter().filter(|pair| Some(pair.1) == best).map(|pair| pair.0).collect();
    // Any text that is `time flush` fits a recording, which has to say that it is one.
    formats.retain(|&format| format != Format::Vssd);
    formats
}

/// Whether a line that does not parse is words rather than a damaged request.
pub(super) fn is_heading(line: &str) -> bool {
    let fields = fields::spaced(line);
    let numbers = fields.iter().filter(|field| field.parse::<f64>().is_ok()).count();
    let names_a_request =
        numbers > 0 && fields.iter().skip(1).take(3).any(|field| fields::read_or_write(field).is_ok());
    2 * numbers < fields.len() && !names_a_request
}

/// The start of a line, safe to print.
pub(super) fn excerpt(text: &str) -> String {
    const LENGTH: usize = 160;
    let start: String = text.chars().take(LENGTH).map(|c| if c.is_control() && c != '\t' { '?' } else { c }).collect();
    if text.chars().nth(LENGTH).is_some() { start + "…" } else { start }
}
