//! The trace formats.

mod biosnoop;
mod blkparse;
pub(super) mod blktrace;
mod cells;
mod column_name;
mod columns;
mod dates;
mod detect;
mod etw;
mod fields;
mod fio;
pub(super) mod ftrace;
mod heading;
mod letters;
mod one_line;
pub(super) mod recording;
mod scsi;
mod ufs;

use super::event::Event;
use crate::workload::Request;
use cells::Cells;
use fields::Parsed;
use letters::Letters;
use vssd_model::device::Op;
use vssd_model::stats::Watch;

pub(super) use blkparse::{COMPLETED, ISSUED, QUEUED, REQUEUE, STAGES};
pub use columns::Columns;
pub(super) use detect::{Sample, is_heading};
pub use letters::Unnamed;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Format {
    Msr,
    Spc,
    Blkparse,
    Blktrace,
    Ftrace,
    Biosnoop,
    Ufs,
    UfsSectors,
    Etw,
    Fio,
    Mqsim,
    Disksim,
    Alibaba,
    Tencent,
    Systor,
    Fiu,
    Vssd,
    /// What a heading or `--columns` describes.
    #[strum(disabled)]
    Columns,
}

impl Format {
    pub fn name(self) -> String {
        match self {
            Format::Columns => "columns",
            named => named.into(),
        }
        .into()
    }

    /// For a format whose columns go by their position.
    pub(super) fn columns(self) -> Option<Columns> {
        let columns = match self {
            Format::Msr => "time:100ns,volume,volume,op,offset,length,-",
            Format::Spc => "volume,offset:sectors,length,op,time:s",
            Format::Mqsim => "time:ns,volume,offset:sectors,length:sectors,op:read=1",
            Format::Disksim => "time:ms,volume,offset:sectors,length:sectors,op:read=1",
            Format::Alibaba => "volume,op,offset,length,time:us",
            Format::Tencent => "time:s,offset:sectors,length:sectors,op:read=0,volume",
            Format::Systor => "time:s,-,op,volume,offset,length",
            Format::Fiu => "time:ns,-,-,offset:sectors,length:sectors,op,volume,volume,-",
            _ => return None,
        };
        columns.parse().ok()
    }

    /// The names that its publishers give the columns, in lower case and without separators.
    fn published_heading(self) -> Option<&'static str> {
        Some(match self {
            Format::Msr => "timestamp,hostname,disknumber,type,offset,size,responsetime",
            Format::Spc => "asu,lba,size,opcode,timestamp",
            Format::Alibaba => "deviceid,opcode,offset,length,timestamp",
            Format::Tencent => "timestamp,offset,size,iotype,volumeid",
            Format::Systor => "timestamp,response,iotype,lun,offset,size",
            _ => return None,
        })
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
    #[inline(always)]
    fn request(time: u128, volume: [&'a str; 2], op: Op, offset: u64, length: u64) -> Self {
        Self {
            time,
            volume,
            event: Event::Request(Request::new(0, op, offset, length)),
            flush_first: false,
            stage: 0,
        }
    }
}

/// Reads the lines of one file, and keeps what carries over from line to line.
#[derive(Clone)]
pub(super) struct Parser {
    pub format: Format,
    /// For `Format::Columns`.
    cells: Option<Cells>,
    pub letters: Letters,
    /// Those that the tracer says it has lost.
    pub lost_events: u64,
    /// The time of the last line.
    clock: u128,
    /// Where the present run of a fio log began.
    run_start: u128,
    in_summary: bool,
    /// A line has shown the format, so those that could be anything may be passed over.
    is_recognized: bool,
    etw_header: etw::Header,
    /// Requests of which the trace does not say whether they read or wrote, or how much.
    pub untyped_lines: u64,
    /// A recording's device, as profile keys.
    pub device: Option<Vec<(String, String)>>,
    pub watch: Option<Box<Watch>>,
    is_first_release: bool,
    pub began_on_image: bool,
    pub ended: bool,
}

impl Parser {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            cells: None,
            letters: Letters::default(),
            lost_events: 0,
            clock: 0,
            run_start: 0,
            in_summary: false,
            is_recognized: false,
            etw_header: etw::Header::default(),
            untyped_lines: 0,
            device: None,
            watch: None,
            is_first_release: false,
            began_on_image: false,
            ended: false,
        }
    }

    fn of_cells(cells: Cells) -> Self {
        Self {
            cells: Some(cells),
            ..Self::new(Format::Columns)
        }
    }

    pub fn columns(&self) -> Option<&Columns> {
        self.cells.as_ref().map(|cells| &cells.columns)
    }

    pub fn name(&self) -> String {
        self.columns()
            .map_or(self.format.name(), Columns::to_string)
    }

    /// None for a good line that holds no event.
    #[inline(always)]
    pub fn parse<'a>(&mut self, line: &'a str) -> Parsed<Option<Row<'a>>> {
        match (self.format, &mut self.cells) {
            (_, Some(cells)) => cells.parse(line).map(Some),
            (Format::Msr, _) => one_line::msr(line).map(Some),
            (Format::Spc, _) => one_line::spc(line).map(Some),
            (Format::Mqsim, _) => one_line::mqsim(line).map(Some),
            (Format::Disksim, _) => one_line::disksim(line).map(Some),
            (Format::Alibaba, _) => one_line::alibaba(line).map(Some),
            (Format::Tencent, _) => one_line::tencent(line).map(Some),
            (Format::Systor, _) => {
                one_line::systor(line).inspect(|row| self.untyped_lines += u64::from(row.is_none()))
            }
            (Format::Fiu, _) => one_line::fiu(line).map(Some),
            (Format::Blkparse, _) => blkparse::parse(self, line),
            (Format::Ftrace, _) => ftrace::parse(self, line),
            (Format::Ufs | Format::UfsSectors, _) => ufs::parse(self, line),
            (Format::Biosnoop, _) => biosnoop::parse(self, line),
            (Format::Etw, _) => etw::parse(self, line),
            (Format::Fio, _) => fio::parse(self, line),
            (Format::Vssd, _) => recording::parse(self, line),
            (Format::Blktrace | Format::Columns, _) => {
                Err("it is text, and blktrace's files are binary".into())
            }
        }
    }
}

/// The start of a line, safe to print.
pub(super) fn excerpt(text: &str) -> String {
    const LENGTH: usize = 160;
    let start: String = text
        .chars()
        .take(LENGTH)
        .map(|c| if c.is_control() && c != '\t' { '?' } else { c })
        .collect();
    if text.chars().nth(LENGTH).is_some() {
        start + "…"
    } else {
        start
    }
}
