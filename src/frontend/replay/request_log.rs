//! `--log`: each request's times and flash work, as CSV.

use std::fs::File;

use anyhow::{Context, Result};

use crate::address::Nanos;
use crate::nand::Operations;
use crate::ssd::{Request, Ssd};

const FAILURE: &str = "cannot write the log";

pub(crate) struct RequestLog(csv::Writer<File>);

#[derive(serde::Serialize)]
struct Row {
    request: u64,
    op: &'static str,
    offset: u64,
    length: u64,
    arrival_ns: Nanos,
    finish_ns: Nanos,
    page_reads: u64,
    page_programs: u64,
    block_erases: u64,
    gc_copies: u64,
}

impl RequestLog {
    pub fn new(file: File) -> Self {
        Self(csv::Writer::from_writer(file))
    }

    /// `before` is the drive's flash work before the request.
    pub(super) fn add(
        &mut self,
        number: u64,
        request: &Request,
        finish: Nanos,
        ssd: &Ssd,
        before: (Operations, u64),
    ) -> Result<()> {
        let ((before, copied), (after, copied_after)) = (before, ssd.flash_work());
        let row = Row {
            request: number,
            op: request.op.name(),
            offset: request.offset,
            length: request.length,
            arrival_ns: ssd.now(),
            finish_ns: finish,
            page_reads: after.page_reads - before.page_reads,
            page_programs: after.page_programs - before.page_programs,
            block_erases: after.block_erases - before.block_erases,
            gc_copies: copied_after - copied,
        };
        self.0.serialize(row).context(FAILURE)
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.0.flush().context(FAILURE)
    }
}
