//! What a placement with foresight is told of a trace.

use anyhow::{Result, bail};
use smallvec::smallvec;

use super::fit::Fit;
use crate::workload::{Request, Trace};
use vssd_model::device::{Device, Op};
use vssd_model::ftl::placement::Foresight;

pub(super) fn future(trace: &Trace, fit: &Fit, device: &Device) -> Result<Foresight> {
    let (mut future, mut window) = (Foresight::empty(), fit.window.clone());
    for request in trace.requests() {
        let (volume, request) = request?;
        let Request {
            op, offset, length, ..
        } = request;
        let pieces = match (&fit.packing, &mut window) {
            (Some(packing), _) => smallvec![packing.of_request(volume, op, offset, length)],
            (None, Some(window)) => window.pieces(op, offset, length),
            (None, None) => smallvec![(offset, length)],
        };

        for (offset, length) in pieces {
            let bytes = offset..offset + length;
            let has_room = match op {
                Op::Write | Op::FillZeroes => {
                    future.add(device.geometry().pages_touching(&bytes), true)
                }
                Op::Discard | Op::ResetZone | Op::WriteZeroes | Op::Freed | Op::Claimed
                    if device.takes(op) =>
                {
                    future.add(device.geometry().pages_within(&bytes), false)
                }
                _ => true,
            };
            if !has_room {
                bail!("the trace writes more than the 2^30 pages that a placement can foresee");
            }
        }
    }
    Ok(future)
}
