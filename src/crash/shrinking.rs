//! Gives a failing cut's lost writes back for as long as it still fails, in ever shorter runs, as delta debugging does.

use anyhow::Result;

use super::history::Cut;

const MOST_TRIALS: usize = 100;

/// Returns the smaller cut, and whether no one of its lost writes can be given back.
pub(super) fn shrink(
    mut cut: Cut,
    mut fails: impl FnMut(&Cut) -> Result<bool>,
) -> Result<(Cut, bool)> {
    let (mut length, mut trials) = (cut.lost.len(), 0);
    while !cut.lost.is_empty() {
        let (mut start, before) = (0, cut.lost.len());
        while start < cut.lost.len() {
            if trials == MOST_TRIALS {
                return Ok((cut, false));
            }
            let mut smaller = cut.clone();
            smaller
                .lost
                .drain(start..cut.lost.len().min(start + length));
            trials += 1;
            if fails(&smaller)? {
                cut = smaller;
            } else {
                start += length;
            }
        }
        // The first trial gave all of them back.
        if cut.lost.len() <= 1 || (length == 1 && cut.lost.len() == before) {
            break;
        }
        length = length.min(cut.lost.len()).div_ceil(2);
    }
    Ok((cut, true))
}
