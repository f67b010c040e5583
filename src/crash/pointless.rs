//! Workloads whose test could only pass, and so would say nothing.

use anyhow::{Result, bail};

use super::runs::Run;
use super::steps::named;
use vssd_model::device::Op;
use vssd_model::stats::owners::owner;
use vssd_serve::live::journal::Entry;

/// A filesystem may write its own structures, and discard, although nobody has changed it.
fn is_the_workloads(entry: &Entry, has_filesystem: bool) -> bool {
    let mut owners = entry.owners.iter().map(|it| it.1);
    match has_filesystem {
        true => owners.any(|it| ![owner::JOURNAL, owner::METADATA].contains(&it)),
        false => entry.request.op != Op::Flush,
    }
}

pub(super) fn refuse_if_pointless(
    first: &Run,
    has_filesystem: bool,
    is_own_check: bool,
) -> Result<()> {
    let journal = first.journal();
    let mut requests = journal.entries.iter();
    if !journal.calls.iter().any(|call| call.kind.is_change())
        && !requests
            .any(|it| it.seen > journal.command.start && is_the_workloads(it, has_filesystem))
    {
        bail!(
            "the workload has changed nothing on the drive, so there is nothing to test; have it write in $VSSD_MOUNT or to $VSSD_DISK, or put its folder on the drive with --on-disk"
        );
    }

    if is_own_check
        && first.duties.all.is_empty()
        && let Some(file) = first.duties.unsynced.iter().find(|it| it.is_careless)
    {
        bail!(
            "{} was replaced before its new contents had been synced, but its old ones had never been synced either, so no cut can show what that loses; run `sync` once the files are prepared, or give --check",
            named(&file.path)
        );
    }
    Ok(())
}
