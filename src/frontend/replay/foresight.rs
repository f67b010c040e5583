//! What a placement with foresight is told of a trace.

use anyhow::{Result, bail};

use super::fit::Fit;
use crate::device::Device;
use crate::device::Op;
use crate::ftl::placement::Foresight;
use crate::workload::Event;
use crate::workload::Trace;

pub(super) fn future(trace: &Trace, fit: &Fit, device: &Device) -> Result<Foresight> {
    let mut future = Foresight::new();
    for event in trace.events() {
        let (volume, mut event) = event?;
        fit.packing.as_ref().map(|packing| packing.apply(volume, &mut event));
        let Event::Request(request) = event else { continue };
        let bytes = request.offset..request.offset + request.length;
        let has_room = match request.op {
            Op::Write | Op::FillZeroes => future.add(device.geometry().pages_touching(&bytes), true),
            Op::Discard | Op::WriteZeroes | Op::Freed | Op::Claimed if device.takes(request.op) => {
                future.add(device.geometry().pages_within(&bytes), false)
            }
            _ => true,
        };
        if !has_room {
            bail!("the trace writes more than the 2^30 pages that a placement can foresee");
        }
    }
    Ok(future)
}
