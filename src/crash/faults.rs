//! The points at which the drive can fail a request, or the filesystem can become full.

use rand::SeedableRng;

use super::losses::Random;
use super::runs::{Mishap, Run};
use super::spreading::spread;
use super::steps::{shape, shape_of};
use vssd_serve::live::journal::may_fail;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Fault {
    /// The power is cut
    Cut,
    /// The drive fails one write or flush; the workload runs on, and then the power is cut
    IoError,
    /// The filesystem becomes full; the workload runs on, and then the power is cut
    NoSpace,
}

/// All that the first run shows, in the order in which to try them.
pub(super) fn mishaps(fault: Fault, first: &Run, seed: u64) -> Vec<Mishap> {
    let journal = first.journal();
    let has_lines = |time| (journal.lines_by(time) > 0).to_string();
    let candidates = match fault {
        Fault::Cut => Vec::new(),
        Fault::IoError => {
            let all = journal.entries.iter().filter(|it| may_fail(it.request.op));
            let own = all
                .filter(|it| journal.command.contains(&it.seen))
                .enumerate();
            Vec::from_iter(own.map(|(index, entry)| {
                let owner = entry.owners.first().map(|it| shape(journal.names.of(it.1)));
                let kinds = vec![
                    has_lines(entry.seen),
                    owner.unwrap_or(entry.request.op.name().into()),
                ];
                (kinds, Mishap::FailedRequest { after: index })
            }))
        }
        Fault::NoSpace => {
            let changes = journal.calls.iter().filter(|call| call.kind.is_change());
            Vec::from_iter(changes.enumerate().map(|(index, call)| {
                let kinds = vec![
                    has_lines(call.time),
                    format!("{:?}", call.kind),
                    shape_of(&call.path),
                ];
                (kinds, Mishap::Full { after: index })
            }))
        }
    };
    spread(candidates, &mut Random::seed_from_u64(seed))
}
