//! What a watch knows at the moment, and what the filesystems' tracepoints add to that.

use std::collections::BTreeMap;
use std::ops::Range;

use hashlink::LruCache;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::labels::{Labels, Place};
use super::tasks::{Sending, Tasks};
use crate::files::Files;
use crate::machine::btrfs::Chunks;
use crate::machine::mounts::{Filesystem, FilesystemId, Kind};
use crate::machine::{Device, Stack};
use crate::tracing::{self, Bio, FileSight, Inode, Seen, Sight, TaskSight};
use crate::writers::{WriterId, Writers};
use vssd_model::address::Nanos;
use vssd_model::stats::owners::{Deed, Owner, owner};
use vssd_trace::workload::{Directive, Event, Request};

/// Folders and the filesystem's own inodes get dirty too, and are never asked for.
const MOST_DIRTY_INODES: usize = 1 << 15;
const MOST_REQUEUED: usize = 256;
/// A sync whose end no tracepoint shows, as that of a write with O_SYNC, is over after the first. Any is after the second.
const LONGEST_SYNC: [Nanos; 2] = [500_000_000, 60_000_000_000];

type DirtyBytes = SmallVec<[(WriterId, u64); 1]>;

/// Where a round's events go.
pub(super) struct Out<'a> {
    pub start: Nanos,
    pub now: Nanos,
    pub sink: &'a mut dyn FnMut(Event),
}

impl Out<'_> {
    pub fn tell(&mut self, directive: Directive) {
        (self.sink)(Event::Directive(
            self.now.saturating_sub(self.start),
            directive,
        ));
    }

    pub fn send(&mut self, request: Request) {
        let arrival = self.now.saturating_sub(self.start);
        (self.sink)(Event::Request(Request { arrival, ..request }));
    }
}

pub(super) struct Tracker {
    pub disk: Device,
    /// Its driver takes bios as they come, and makes no requests of them.
    pub is_bio_based: bool,
    pub stack: Stack,
    pub filesystems: Vec<Filesystem>,
    /// Those of each btrfs, with the time at which they were read.
    chunks: FxHashMap<FilesystemId, (Chunks, Nanos)>,
    pub swap: Vec<(Device, Range<u64>)>,
    pub tasks: Tasks,
    pub files: Files,
    pub writers: Writers,
    pub labels: Labels,
    pub requeued: Vec<Bio>,
    /// By programs, since they were last told of.
    written: BTreeMap<(Owner, WriterId), u64>,
    /// Pages that got dirty with no system call. The kernel names no filesystem for them, so they wait here until their
    /// inode is written out. The key is the first filesystem of their name in writeback, and the inode's number.
    dirty: LruCache<(FilesystemId, u64), DirtyBytes>,
    /// For each thread that syncs: what, and until when at most.
    syncs: FxHashMap<u32, (Owner, Nanos)>,
}

impl Tracker {
    pub fn new(disk: Device) -> Self {
        Self {
            disk,
            is_bio_based: !disk.file("mq").exists(),
            stack: Stack::default(),
            filesystems: Vec::new(),
            chunks: FxHashMap::default(),
            swap: Vec::new(),
            tasks: Tasks::new(),
            files: Files::new(),
            writers: Writers::default(),
            labels: Labels::default(),
            requeued: Vec::new(),
            written: BTreeMap::new(),
            dirty: LruCache::new(MOST_DIRTY_INODES),
            syncs: FxHashMap::default(),
        }
    }

    /// A filesystem that has been unmounted stays known, since its last writes are still to be seen.
    pub fn take_in(
        &mut self,
        stack: Stack,
        filesystems: Vec<Filesystem>,
        swap: Vec<(Device, Range<u64>)>,
    ) {
        for filesystem in filesystems {
            let shares =
                |it: &&mut Filesystem| it.devices.iter().any(|it| filesystem.devices.contains(it));
            match self.filesystems.iter_mut().find(shares) {
                Some(known) => *known = filesystem,
                None => self.filesystems.push(filesystem),
            }
        }
        self.stack.0.extend(stack.0);
        self.swap = swap;
    }

    fn followed(&self, id: FilesystemId) -> Option<&Filesystem> {
        self.filesystems.iter().find(|it| it.id == id)
    }

    pub fn see(&mut self, Seen { time, task, sight }: Seen<'_>, out: &mut Out<'_>) {
        out.now = out.now.max(time);
        match sight {
            Sight::Issued(bio) => self.issue(bio, out),
            Sight::Requeued(bio) => self.requeued.push(bio),
            Sight::Queued(bio) => self.queue(bio, task, out),
            Sight::Remapped { bio, from, offset } => self.remap(bio, from, offset, task, out),
            Sight::File(inode, sight) => self.see_file(inode, sight, task, out),
            Sight::Task(sight) => {
                if let TaskSight::IsGone(gone) = sight {
                    self.end_sync(gone, out);
                }
                self.tasks.follow(task, sight)
            }
            Sight::Dirties {
                writeback_name,
                number,
            } => self.dirty_page(writeback_name, number, task, out.now),
            Sight::Creates => self.tasks.get(task).creates = true,
            Sight::HasSent => self.tasks.get(task).sending = None,
            Sight::HasSynced => self.end_sync(task, out),
            Sight::ChunksChange => self.chunks.clear(),
        }
    }

    fn see_file(&mut self, inode: Inode, sight: FileSight, task: u32, out: &mut Out<'_>) {
        let now = out.now;
        match sight {
            FileSight::IsSent { is_direct: true } => {
                self.tasks.get(task).sending = Some(Sending::Direct(inode))
            }
            _ if self.followed(inode.filesystem).is_none() => {}
            FileSight::IsSent { .. } => self.tasks.get(task).sending = Some(Sending::Cached(inode)),
            FileSight::IsSentAsFolder => {
                self.tasks.get(task).sending = Some(Sending::Folder(inode))
            }
            FileSight::IsLoaded if !std::mem::take(&mut self.tasks.get(task).creates) => {}
            FileSight::IsBorn | FileSight::IsLoaded => {
                self.take_dirty(inode);
                self.files.bear(inode, task, now);
            }
            FileSight::IsDeleted | FileSight::IsEvicted => {
                let is_deleted = matches!(sight, FileSight::IsDeleted);
                if let Some(owner) = self.files.end(inode, is_deleted, now) {
                    out.tell(Directive::Does {
                        owner,
                        deed: Deed::Moves,
                    });
                }
            }
            FileSight::IsWritten(bytes) => {
                self.end_sync(task, out);
                self.tasks.get(task).writing = Some(inode);
                let owner = self.files.changed(inode, now);
                self.count_write(owner, task, bytes);
            }
            FileSight::IsAboutToChange => self.tasks.get(task).writing = Some(inode),
            FileSight::TakesBlock { block, is_data } => {
                let is_folder = matches!(self.tasks.get(task).sending, Some(Sending::Folder(it)) if it == inode);
                let owner = match is_data && !is_folder {
                    true => self.written_out(inode, now),
                    false => owner::METADATA,
                };
                self.claim_block(inode.filesystem, block, owner, now);
            }
            FileSight::TakesAddresses(bytes) => self.claim_addresses(inode, bytes, task, now),
            FileSight::IsSynced { is_folder, has_end } => {
                self.end_sync(task, out);
                let owner = match is_folder.unwrap_or_else(|| self.files.is_folder(inode, now)) {
                    true => owner::METADATA,
                    false => self.files.changed(inode, now),
                };
                self.syncs
                    .insert(task, (owner, now + LONGEST_SYNC[usize::from(has_end)]));
                out.tell(Directive::Does {
                    owner,
                    deed: Deed::Syncs,
                });
            }
        }
    }

    fn claim_block(&mut self, id: FilesystemId, block: u64, owner: Owner, now: Nanos) {
        if let Some(filesystem) = self.followed(id) {
            let (place, size) = (Place::Claimed(filesystem.devices[0]), filesystem.block_size);
            self.labels
                .put(place, block * size..(block + 1) * size, owner, now);
        }
    }

    fn places_in_btrfs(
        &mut self,
        id: FilesystemId,
        bytes: Range<u64>,
        now: Nanos,
    ) -> Option<Vec<(Device, Range<u64>)>> {
        // A new chunk is announced a moment before it can be read.
        let is_stale = |(chunks, read): &(Chunks, Nanos)| {
            *read < now && chunks.places(bytes.clone()).is_none()
        };
        if self.chunks.get(&id).is_none_or(is_stale) {
            let (read, chunks) = (tracing::now(), Chunks::read(self.followed(id)?));
            self.chunks.insert(id, (chunks.unwrap_or_default(), read));
        }
        self.chunks.get(&id)?.0.places(bytes)
    }

    fn claim_addresses(&mut self, inode: Inode, bytes: Range<u64>, task: u32, now: Nanos) {
        let places = self.places_in_btrfs(inode.filesystem, bytes.clone(), now);
        let owner = self.written_out(inode, now);
        if matches!(self.tasks.get(task).sending, Some(Sending::Direct(it)) if it.number == inode.number)
        {
            self.count_write(owner, task, bytes.end - bytes.start);
        }
        for (device, bytes) in places
            .into_iter()
            .flatten()
            .filter(|it| self.stack.has(it.0))
        {
            self.labels.put(Place::Claimed(device), bytes, owner, now);
        }
    }

    pub fn count_write(&mut self, owner: Owner, task: u32, bytes: u64) {
        let writer = self.tasks.writer(task, &mut self.writers);
        *self.written.entry((owner, writer)).or_default() += bytes;
    }

    fn first_named(&self, writeback_name: &[u8]) -> Option<&Filesystem> {
        let mut all = self.filesystems.iter();
        all.find(|it| it.writeback_name.as_bytes() == writeback_name)
    }

    fn dirty_page(&mut self, writeback_name: &[u8], number: u64, task: u32, now: Nanos) {
        let Some(&Filesystem { id, kind, .. }) = self.first_named(writeback_name) else {
            return;
        };
        let (found, page) = (self.tasks.get(task), rustix::param::page_size() as u64);
        match found.writing.filter(|inode| inode.number == number) {
            _ if found.is_of_the_kernel => {}
            Some(inode) if kind == Kind::Btrfs => {
                let owner = self.files.changed(inode, now);
                self.count_write(owner, task, page);
            }
            Some(_) => {}
            None => {
                let writer = self.tasks.writer(task, &mut self.writers);
                let mut pages = self.dirty.remove(&(id, number)).unwrap_or_default();
                match pages.iter_mut().find(|it| it.0 == writer) {
                    Some((_, bytes)) => *bytes += page,
                    None => pages.push((writer, page)),
                }
                self.dirty.insert((id, number), pages);
            }
        }
    }

    fn take_dirty(&mut self, inode: Inode) -> Option<DirtyBytes> {
        let own = self.followed(inode.filesystem)?;
        let first = self.first_named(own.writeback_name.as_bytes())?.id;
        self.dirty.remove(&(first, inode.number))
    }

    /// The owner of the data of this inode that is being written out.
    pub fn written_out(&mut self, inode: Inode, now: Nanos) -> Owner {
        let owner = self.files.written_out(inode, now);
        for (writer, bytes) in self.take_dirty(inode).into_iter().flatten() {
            *self.written.entry((owner, writer)).or_default() += bytes;
        }
        owner
    }

    fn end_sync(&mut self, task: u32, out: &mut Out<'_>) {
        if let Some((owner, _)) = self.syncs.remove(&task) {
            out.tell(Directive::Does {
                owner,
                deed: Deed::Synced,
            });
        }
    }

    /// The filesystem's own writes are charged by this, so it comes before them.
    pub fn tell_of_writers(&mut self, out: &mut Out<'_>) {
        for ((owner, writer), bytes) in std::mem::take(&mut self.written) {
            let writer = self.writers.get(writer);
            out.tell(Directive::Wrote {
                owner,
                writer,
                bytes,
            });
        }
        let now = out.now;
        for (_, (owner, _)) in self.syncs.extract_if(|_, (_, latest)| *latest < now) {
            out.tell(Directive::Does {
                owner,
                deed: Deed::Synced,
            });
        }
    }

    pub fn forget_old(&mut self, now: Nanos) {
        self.labels.forget_old(now);
        // One that was merged with others before its second issue is never met again.
        self.requeued
            .drain(..self.requeued.len().saturating_sub(MOST_REQUEUED));
    }

    pub fn end_round(&mut self, last_round: Nanos, out: &mut Out<'_>) {
        if self.files.are_too_many() {
            self.tell_of_writers(out);
            let joins = self
                .files
                .tidy(last_round, &mut |directive| out.tell(directive));
            self.labels.join(&joins);
        }
    }
}
