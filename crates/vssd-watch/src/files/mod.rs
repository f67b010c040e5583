//! Tells the files apart, and learns what they are called.
//!
//! A file is an inode for a stretch of time, since the number passes on. The tracepoints say when. fanotify says what
//! each new file is called, and an older one is looked up by its number.

mod handles;
mod notices;
mod tidying;

use std::collections::VecDeque;
use std::io;
use std::path::Path;

use hashlink::LruCache;
use rustc_hash::FxHashMap;

use crate::machine::mounts::{Filesystem, FilesystemId};
use crate::tracing::Inode;
use notices::{Change, Listener, Notice};
use vssd_model::address::Nanos;
use vssd_model::stats::owners::{Owner, owner};
use vssd_model::util::text::of_name;
use vssd_trace::workload::Directive;

/// So many files that have been joined to others can still be written out for those.
const MOST_JOINED: usize = 1 << 16;

#[derive(Default)]
struct File {
    /// None for one that stands for others.
    inode: Option<Inode>,
    /// It tells the files of one number apart, but only fanotify gives it.
    generation: Option<u32>,
    /// The thread that has made it, if that was during the watch.
    maker: Option<u32>,
    /// When the next file got its number.
    replaced: Option<Nanos>,
    path: Option<Box<Path>>,
    is_deleted: bool,
    /// The filesystem has let go of it.
    is_over: bool,
    is_folder: Option<bool>,
    /// Something has been put down to it.
    is_used: bool,
    bytes_written: u64,
    last_seen: Nanos,
}

pub(crate) struct Files {
    listeners: FxHashMap<FilesystemId, Listener>,
    all: FxHashMap<Owner, File>,
    /// The latest files of each number, the present one last.
    of_inode: FxHashMap<Inode, VecDeque<Owner>>,
    /// Those in use that may have no name yet, each with the time from which it has been in use.
    nameless: Vec<(Owner, Nanos)>,
    joined: LruCache<Inode, Owner>,
    /// The one that stands for a folder's other files.
    others_in: FxHashMap<Box<Path>, Owner>,
    last_owner: Owner,
    /// How many were left by the last tidying.
    kept: usize,
}

impl File {
    fn name(&self, owner: Owner) -> Option<Directive> {
        Some(Directive::Named {
            owner,
            path: of_name(self.path.as_ref()?.as_os_str().as_encoded_bytes()).into(),
            deleted: self.is_deleted,
        })
    }
}

impl Files {
    pub fn new() -> Self {
        Self {
            listeners: FxHashMap::default(),
            all: FxHashMap::default(),
            of_inode: FxHashMap::default(),
            nameless: Vec::new(),
            joined: LruCache::new(MOST_JOINED),
            others_in: FxHashMap::default(),
            last_owner: owner::FIRST_FILE - 1,
            kept: 0,
        }
    }

    /// After an error its files are still looked up.
    pub fn listen_to(&mut self, filesystem: &Filesystem, is_newly_mounted: bool) -> io::Result<()> {
        let listener = self.listeners.entry(filesystem.id);
        let listener = listener.or_insert_with(|| Listener::new(filesystem));
        listener.follow_mounts(filesystem);
        if is_newly_mounted {
            listener.subscribe()
        } else {
            Ok(())
        }
    }

    fn add(&mut self, file: File) -> Owner {
        let is_free = |owner: &Owner| !self.all.contains_key(owner);
        let mut next = (self.last_owner + 1..owner::FIRST_SENDER).chain(owner::FIRST_FILE..);
        self.last_owner = next.find(is_free).unwrap_or(owner::FIRST_FILE);
        if let Some(inode) = file.inode {
            self.of_inode
                .entry(inode)
                .or_default()
                .push_back(self.last_owner);
        }
        self.all.insert(self.last_owner, file);
        self.last_owner
    }

    fn latest(&mut self, inode: Inode) -> Option<(Owner, &mut File)> {
        let owner = *self.of_inode.get(&inode)?.back()?;
        Some((owner, self.all.get_mut(&owner)?))
    }

    fn begin(&mut self, inode: Inode, maker: Option<u32>, now: Nanos) -> Owner {
        self.latest(inode)
            .into_iter()
            .for_each(|(_, earlier)| earlier.replaced = Some(now));
        self.joined.remove(&inode);
        self.add(File {
            inode: Some(inode),
            maker,
            last_seen: now,
            ..File::default()
        })
    }

    pub fn bear(&mut self, inode: Inode, task: u32, now: Nanos) {
        self.begin(inode, Some(task), now);
    }

    fn present(&mut self, inode: Inode, now: Nanos) -> (Owner, &mut File) {
        let latest = self
            .latest(inode)
            .filter(|(_, it)| !(it.is_deleted && it.is_over));
        let owner = latest
            .map(|(owner, _)| owner)
            .unwrap_or_else(|| self.begin(inode, None, now));
        let file = self.all.entry(owner).or_default();
        (file.last_seen, file.is_over) = (now, false);
        (owner, file)
    }

    /// The owner for what a program does to it.
    pub fn changed(&mut self, inode: Inode, now: Nanos) -> Owner {
        let (owner, file) = self.present(inode, now);
        if !std::mem::replace(&mut file.is_used, true) {
            self.nameless.push((owner, now));
        }
        owner
    }

    /// The owner for data of it that was written earlier.
    pub fn written_out(&mut self, inode: Inode, now: Nanos) -> Owner {
        self.joined
            .get(&inode)
            .copied()
            .unwrap_or_else(|| self.changed(inode, now))
    }

    /// Returns its owner, if anything has been put down to it.
    pub fn end(&mut self, inode: Inode, is_deleted: bool, now: Nanos) -> Option<Owner> {
        let (owner, file) = self.latest(inode)?;
        (file.is_over, file.last_seen) = (true, now);
        file.is_deleted |= is_deleted;
        file.is_used.then_some(owner)
    }

    pub fn is_folder(&mut self, inode: Inode, now: Nanos) -> bool {
        let (_, file) = self.present(inode, now);
        file.is_folder
            .or(file.is_used.then_some(false))
            .unwrap_or_else(|| {
                let listener = self.listeners.get(&inode.filesystem);
                let found = listener.and_then(|it| handles::look_up(&it.filesystem, inode));
                *self
                    .present(inode, now)
                    .1
                    .is_folder
                    .insert(found.is_some_and(|it| it.is_folder))
            })
    }

    pub fn count(&mut self, owner: Owner, bytes: u64) {
        self.all
            .entry(owner)
            .and_modify(|file| file.bytes_written += bytes);
    }

    pub fn notices(&mut self) -> Vec<Notice> {
        self.listeners
            .values_mut()
            .flat_map(Listener::read)
            .collect()
    }

    /// The file that a notice is about. It has come after `since`.
    fn subject_of(&mut self, notice: &Notice, since: Nanos) -> Option<&mut File> {
        let owners = self.of_inode.get_mut(&notice.inode)?;
        let was_replaced_before =
            |owner: &Owner| self.all[owner].replaced.is_some_and(|time| time < since);
        // A file is deleted before its number passes on, so no further notice is about these.
        while owners.front().is_some_and(was_replaced_before) {
            owners.pop_front();
        }
        let first = |generation: Option<u32>, maker: Option<Option<u32>>| {
            let fits = |file: &File| {
                file.generation == generation && maker.is_none_or(|it| it == file.maker)
            };
            owners.iter().copied().find(|owner| fits(&self.all[owner]))
        };
        let is_new = matches!(notice.change, Change::Made | Change::MadeAndDeleted);
        let owner = first(Some(notice.generation), None)
            .or_else(|| first(None, Some(Some(notice.task))).filter(|_| is_new))
            .or_else(|| first(None, Some(None)))?;
        self.all.get_mut(&owner)
    }

    /// The notices have come after `last_round`.
    pub fn learn(&mut self, notices: Vec<Notice>, last_round: Nanos) {
        for notice in notices {
            if let Change::MovedFolder { from } = &notice.change {
                let paths = self.all.values_mut().filter_map(|file| file.path.as_mut());
                paths.for_each(|path| notices::move_within(path, from, &notice.path));
            }
            let Some(file) = self.subject_of(&notice, last_round) else {
                continue;
            };
            file.generation = Some(notice.generation);
            let is_deleted = matches!(notice.change, Change::Deleted | Change::MadeAndDeleted);
            // A file with several names lives on under another.
            if !is_deleted || file.path.as_ref().is_none_or(|path| *path == notice.path) {
                file.is_deleted = is_deleted || (file.is_deleted && file.is_over);
                file.path = Some(notice.path);
            }
        }

        // A new file's notice may be a round away.
        for (owner, since) in std::mem::take(&mut self.nameless) {
            match self.all.get(&owner).filter(|file| file.path.is_none()) {
                Some(file) if file.maker.is_some() && since > last_round => {
                    self.nameless.push((owner, since))
                }
                Some(_) => drop(self.look_up(owner)),
                None => {}
            }
        }
    }

    fn look_up(&mut self, owner: Owner) -> Option<()> {
        let file = self
            .all
            .get_mut(&owner)
            .filter(|it| it.replaced.is_none() && !it.is_deleted)?;
        let inode = file.inode?;
        let found = handles::look_up(&self.listeners.get(&inode.filesystem)?.filesystem, inode)?;
        (file.path, file.is_deleted) = (found.path, found.is_deleted);
        Some(())
    }

    pub fn names(&self) -> impl Iterator<Item = Directive> {
        let used = self.all.iter().filter(|(_, file)| file.is_used);
        used.filter_map(|(&owner, file)| file.name(owner))
    }

    /// The bytes that have reached the disk for each file with a name.
    pub fn written(&self) -> impl Iterator<Item = (&str, u64)> {
        (self.all.values())
            .filter_map(|file| Some((file.path.as_ref()?.to_str()?, file.bytes_written)))
    }
}
