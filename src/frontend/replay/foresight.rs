//! What `oracle` placement is told of a trace.

use anyhow::{Result, bail};

use super::fit::Fit;
use crate::ftl::placement::Future;
use crate::ssd::{Op, Ssd};
use crate::workload::Event;
use crate::workload::Trace;

pub(super) fn future(trace: &Trace, fit: &Fit, ssd: &Ssd) -> Result<Future> {
    let mut future = Future::new();
    for event in trace.events() {
        let (volume, mut event) = event?;
        fit.packing.as_ref().map(|packing| packing.apply(volume, &mut event));
        let Event::Request(request) = event else { continue };
        let bytes = request.offset..request.offset + request.length;
        let has_room = match request.op {
            Op::Write | Op::FillZeroes => future.add(ssd.pages_touching(&bytes), true),
            Op::Discard | Op::WriteZeroes | Op::Freed | Op::Claimed if ssd.takes(request.op) => {
                future.add(ssd.pages_within(&bytes), false)
            }
            _ => true,
        };
        if !has_room {
            bail!("the trace writes more than the 2^30 pages that `oracle` can foresee");
        }
    }
    Ok(future)
}
