//! `--log`: each request's times and flash work, as CSV.

use std::fs::File;

use anyhow::{Context, Result};

use crate::address::Nanos;
use crate::device::Device;
use crate::nand::{Cause, Ledger};
use crate::util::counters::Counters;
use crate::workload::Request;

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

    /// `before` is the drive's ledger before the request.
    pub(super) fn add(
        &mut self,
        number: u64,
        request: &Request,
        finish: Nanos,
        device: &Device,
        before: &Ledger,
    ) -> Result<()> {
        let spent = device.ftl().nand().ledger().minus(before);
        let total = spent.total();
        let row = Row {
            request: number,
            op: request.op.name(),
            offset: request.offset,
            length: request.length,
            arrival_ns: device.now(),
            finish_ns: finish,
            page_reads: total.page_reads,
            page_programs: total.page_programs,
            block_erases: total.block_erases,
            gc_copies: spent.of(Cause::Gc).page_programs,
        };
        self.0.serialize(row).context(FAILURE)
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.0.flush().context(FAILURE)
    }
}
