//! Moves the parts of a large drive that some work writes together, so that a smaller copy can take that work.

use crate::device::Io;
use crate::device::trial::Step;
use crate::geometry::Geometry;

/// So many blocks move together, so a log-block FTL finds each page at its place in its block and group.
const BLOCKS_OF_A_PART: u64 = 8;

/// The work at its new addresses, and the bytes that those span.
pub(super) fn packed(
    work: impl Iterator<Item = Step> + Clone,
    geometry: &Geometry,
) -> (Vec<Step>, u64) {
    let part = BLOCKS_OF_A_PART * geometry.block_size();
    let writes = work.clone().filter(|step| step.bytes_stored() > 0);
    let mut written: Vec<u64> = (writes.filter_map(Step::io))
        .flat_map(|io| io.offset / part..io.bytes().end.div_ceil(part))
        .collect();
    written.sort_unstable();
    written.dedup();

    let place = |at: u64| match written.binary_search(&(at / part)) {
        Ok(rank) => rank as u64 * part + at % part,
        Err(rank) => rank as u64 * part,
    };
    let moved = |step: Step| {
        step.io().map_or(step, |io| {
            let offset = place(io.offset);
            let length = place(io.bytes().end) - offset;
            Step::of(
                &Io {
                    offset,
                    length,
                    ..io
                },
                step.pause(),
            )
        })
    };
    let span = geometry.size.min(written.len() as u64 * part);
    (work.map(moved).collect(), span)
}
