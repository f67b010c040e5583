//! The causes that lie in a lost write: whose it was, and what the workload or the filesystem had counted on.

use std::path::{Path, PathBuf};

use super::causes::{Cause, Kind};
use super::history::Loss;
use super::runs::{Run, Trial};
use super::steps::{Act, named};
use vssd_model::address::Nanos;
use vssd_model::stats::owners::owner;
use vssd_views::text::bytes;

/// The file whose data a lost write carries.
pub(super) fn file_of(run: &Run, loss: &Loss) -> Option<PathBuf> {
    let journal = run.journal();
    let is_lost = |bytes: &std::ops::Range<u64>| {
        loss.bytes
            .iter()
            .any(|it| it.start < bytes.end && bytes.start < it.end)
    };
    let mut owners = journal.entries[loss.entry].owners.iter();
    let (_, owner) = owners.find(|(bytes, whose)| owner::is_file(*whose) && is_lost(bytes))?;
    Some(journal.names.of(*owner).into())
}

pub(super) fn place_of(run: &Run, loss: &Loss) -> String {
    let offset = run.journal().entries[loss.entry].request.offset;
    file_of(run, loss).map_or(format!("byte {offset} of the disk"), |file| named(&file))
}

/// The write was not safe yet when an fsync of its file had ended.
pub(super) fn unflushed(Trial { run, cut }: &Trial, loss: &Loss) -> Option<Cause> {
    let (file, sent) = (file_of(run, loss)?, run.journal().entries[loss.entry].seen);
    let later = run
        .steps_by(cut.time)
        .iter()
        .filter(|it| it.call.time > sent);
    let mut syncs = later.filter(|it| it.act == Act::Synced && !it.has_failed());
    let sync = syncs.find(|it| run.path_at(it.call.file, Nanos::MAX) == file)?;
    // Another thread may have written while that fsync was under way.
    let before = run.steps_by(sync.call.time).iter().rev();
    let mut writes = before.filter(|it| it.act == Act::Wrote && it.call.file == sync.call.file);
    let is_its_own = writes
        .next()
        .is_some_and(|it| it.call.thread == sync.call.thread);
    let sentence = format!(
        "the filesystem ended an fsync of {} without flushing the drive's cache",
        named(&file)
    );
    is_its_own.then(|| Cause::new(Kind::Filesystem, &file, sentence))
}

/// The next thing that the workload does with the file is to come back from its fsync.
pub(super) fn is_being_synced(Trial { run, cut }: &Trial, file: &Path) -> bool {
    let later = &run.steps[run.steps_by(cut.time).len()..];
    let next = (later.iter()).find(|it| run.path_at(it.call.file, Nanos::MAX) == file);
    next.is_some_and(|step| step.act == Act::Synced)
}

pub(super) fn torn_write(run: &Run, loss: &Loss) -> Cause {
    let length = bytes(run.journal().entries[loss.entry].request.length);
    let sentence = format!(
        "a write of {length} to {} was torn, and the workload counts on its being whole",
        place_of(run, loss)
    );
    Cause::new(Kind::TornWrite, &file_of(run, loss).unwrap_or_default(), sentence)
        .mended_by("sync a copy elsewhere before writing in place, or give each record a checksum; for a drive that never tears so finely, raise --tear-at")
}

pub(super) fn out_of_order(run: &Run, lost: &Loss, kept: Option<&Loss>) -> Cause {
    let (first, second) = (
        place_of(run, lost),
        kept.map_or("the disk".into(), |it| place_of(run, it)),
    );
    let sentence = format!(
        "a write to {first} was lost and another to {second} was kept, since no fsync came between them"
    );
    Cause::new(
        Kind::OutOfOrder,
        &file_of(run, lost).unwrap_or_default(),
        sentence,
    )
    .mended_by(format!("fsync {first} before the write that depends on it"))
}
