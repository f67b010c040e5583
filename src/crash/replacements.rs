//! Which files the workload replaced, and with what: by truncating one, by renaming over it, or by writing another and
//! deleting it. A file's versions form a chain, and after a power cut one of them must be whole.

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::chains::{Chains, How, Link, Unsynced, Version};
use super::steps::{Act, Step, folder_of};
use crate::guest::checking::Contents;
use vssd_model::address::Nanos;
use vssd_serve::live::calls::{Call, FileKey, flag};

/// A file as it is now. One that the workload has not changed was synced by the set-up.
#[derive(Default)]
struct File {
    path: PathBuf,
    /// Those that a power cut may leave it with.
    names: Vec<PathBuf>,
    contents: Contents,
    is_unsynced: bool,
    /// A power cut may take its latest name, or leave it none at all.
    has_unsynced_name: bool,
    may_vanish: bool,
    was_renamed: bool,
    has_failed_write: bool,
    is_gone: bool,
    /// When it was made or truncated, and when and by which process it was last written.
    emptied: Nanos,
    written: Nanos,
    writer: Option<u32>,
    /// Since then: the first time, and the latest with its process.
    opened: Option<(Nanos, Nanos, u32)>,
    version: Option<usize>,
    /// It has taken the place of another file.
    is_successor: bool,
}

#[derive(Default)]
struct Reader {
    files: FxHashMap<FileKey, File>,
    /// In the order in which they were made or truncated.
    fresh: Vec<(Nanos, FileKey)>,
    unsynced: FxHashSet<FileKey>,
    /// The version that was deleted under each name.
    vacated: FxHashMap<PathBuf, (usize, Link)>,
    /// The deleted versions whose successors have nothing but the folder in common with them.
    guesses: FxHashSet<usize>,
    chains: Chains,
}

pub(super) fn chains_of(steps: &[Step]) -> Chains {
    let mut reader = Reader::default();
    for (index, step) in steps.iter().enumerate() {
        reader.read(index, step);
    }
    let mut chains = reader.chains;
    for version in &mut chains.versions {
        let file = &reader.files[&version.file];
        version.survives =
            !file.is_gone && (file.contents.size != Some(0) || file.has_failed_write);
    }
    (chains.deleted_early).retain(|(_, successor)| !reader.files[successor].is_gone);
    chains
}

impl File {
    fn is_called(&mut self, path: &Path) {
        if !path.as_os_str().is_empty() && !self.names.iter().any(|name| name == path) {
            self.names.push(path.into());
            self.path = path.into();
        }
    }

    fn keeps_its_name(&mut self) {
        (self.has_unsynced_name, self.may_vanish) = (false, false);
        self.names = vec![self.path.clone()];
    }
}

impl Reader {
    fn file(&mut self, key: FileKey) -> &mut File {
        self.files.entry(key).or_default()
    }

    fn read(&mut self, index: usize, step: &Step) {
        let call = &step.call;
        match &step.act {
            Act::SyncedAll => self.sync_all(),
            Act::Synced if step.has_failed() => {}
            Act::Synced if call.has(flag::FOLDER) => self.sync_folder(&call.path),
            Act::Renamed { from, .. } if call.has(flag::FOLDER) => {
                (self.chains.moved_folders).push((from.clone(), call.path.clone()))
            }
            _ if !call.has(flag::REGULAR) => {}
            Act::Opened => self.open(call),
            Act::Created | Act::Linked => self.create(step),
            Act::Resized if step.is_truncation() => self.truncate(index, step),
            Act::Resized if self.file(call.file).contents.size == Some(call.size) => {}
            Act::Wrote | Act::Resized => self.write(step),
            Act::Holds(crc32) => self.hold(step, *crc32),
            Act::Synced => {
                let file = self.file(call.file);
                file.is_unsynced = false;
                file.may_vanish = false;
                file.has_unsynced_name &= file.was_renamed && call.has(flag::DATASYNC);
            }
            Act::Renamed { from, displaced } => self.rename(index, call, from, *displaced),
            Act::Deleted if call.has(flag::NAMELESS) => self.delete(index, step),
            _ => {}
        }
    }

    fn sync_all(&mut self) {
        for key in std::mem::take(&mut self.unsynced) {
            self.file(key).is_unsynced = false;
            self.file(key).keeps_its_name();
        }
    }

    fn sync_folder(&mut self, folder: &Path) {
        let files = &mut self.files;
        self.unsynced.retain(|key| {
            let file = files.entry(*key).or_default();
            if folder_of(&file.path) == folder {
                file.keeps_its_name();
            }
            file.is_unsynced || file.names.len() > 1 || file.has_unsynced_name
        });
    }

    fn open(&mut self, call: &Call) {
        // With O_TMPFILE nothing else tells of a new file.
        if call.has(flag::NAMELESS) && call.size == 0 {
            self.empty(call);
            self.file(call.file).may_vanish = true;
        }
        let file = self.file(call.file);
        file.is_called(&call.path);
        file.contents.size = Some(call.size);
        let first = file.opened.map_or(call.time, |(first, ..)| first);
        file.opened = Some((first, call.time, call.process));
    }

    fn empty(&mut self, call: &Call) {
        self.fresh.push((call.time, call.file));
        self.unsynced.insert(call.file);
        let file = self.file(call.file);
        file.contents = Contents {
            size: Some(0),
            crc32: None,
        };
        (file.emptied, file.written, file.writer) = (call.time, call.time, Some(call.process));
        (file.is_unsynced, file.has_failed_write, file.opened) = (true, false, None);
    }

    fn create(&mut self, Step { act, call, .. }: &Step) {
        if *act == Act::Created {
            self.files.remove(&call.file);
            self.empty(call);
            self.file(call.file).may_vanish = true;
        }
        self.unsynced.insert(call.file);
        let file = self.file(call.file);
        file.is_called(&call.path);
        file.has_unsynced_name |= file.may_vanish;
        self.fill_vacancy(call, *act == Act::Created);
    }

    /// A file that is written in place has no versions to tell apart, so its chain ends there.
    fn write(&mut self, step @ Step { call, .. }: &Step) {
        self.unsynced.insert(call.file);
        let file = self.file(call.file);
        file.is_called(&call.path);
        file.contents = Contents {
            size: Some(call.size),
            crc32: None,
        };
        file.is_unsynced |= !call.has(flag::DATASYNC) || step.has_failed();
        file.has_failed_write = step.has_failed();
        (file.written, file.writer, file.opened) = (call.time, Some(call.process), None);
        let version = file.version;
        match version {
            Some(version) if !self.chains.versions[version].is_growing => {
                self.chains.versions[version].end_at(step.began);
                self.file(call.file).version = None;
            }
            _ => self.update_version(call.file),
        }
    }

    fn hold(&mut self, step @ Step { call, .. }: &Step, crc32: u32) {
        // Nothing tells of a write through a mapping.
        let file = self.file(call.file);
        if file.contents.crc32.is_some_and(|known| known != crc32) {
            let (was_unsynced, since) = (file.is_unsynced, file.opened.map_or(0, |it| it.0));
            self.write(&Step {
                began: since,
                ..step.clone()
            });
            self.file(call.file).is_unsynced = was_unsynced || call.has(flag::DIRTY);
        }
        let file = self.file(call.file);
        file.contents = Contents {
            size: Some(call.size),
            crc32: Some(crc32),
        };
        if call.has(flag::DIRTY) && file.writer.is_none() {
            file.is_unsynced = true;
            self.unsynced.insert(call.file);
        }
        self.update_version(call.file);
    }

    fn update_version(&mut self, key: FileKey) {
        let file = &self.files[&key];
        if let Some(version) = file.version {
            let version = &mut self.chains.versions[version];
            (version.contents, version.is_spoiled) = (file.contents, file.has_failed_write);
        }
    }

    /// The file's current version, which may be found under these names.
    fn version(&mut self, key: FileKey, places: Vec<PathBuf>) -> usize {
        let (file, versions) = (
            self.files.entry(key).or_default(),
            &mut self.chains.versions,
        );
        let index = *file.version.get_or_insert(versions.len());
        if index == versions.len() {
            versions.push(Version::new(key));
        }
        places
            .into_iter()
            .for_each(|place| versions[index].add_place(place));
        self.update_version(key);
        index
    }

    /// Ends the file's version, and returns it with the link to whatever may follow it.
    fn retire(&mut self, step: usize, how: How, key: FileKey, path: &Path) -> (usize, Link) {
        let file = self.file(key);
        file.is_called(path);
        let is_name_safe = if how == How::RenamedOver {
            !file.has_unsynced_name
        } else {
            !file.may_vanish
        };
        let (was_safe, names) = (is_name_safe && !file.is_unsynced, file.names.clone());
        let is_known = file.version.is_some();
        let old = self.version(key, if is_known { Vec::new() } else { names });
        self.chains.versions[old].is_growing = false;
        (
            old,
            Link {
                step,
                how,
                was_safe,
                path: path.into(),
                new: old,
                is_new_synced: false,
                is_new_name_synced: false,
            },
        )
    }

    fn link(&mut self, (old, link): (usize, Link), key: FileKey, places: Vec<PathBuf>) -> usize {
        let new = self.version(key, places);
        let file = self.file(key);
        file.is_successor = true;
        let (is_new_synced, is_new_name_synced) = (!file.is_unsynced, !file.has_unsynced_name);
        if new != old {
            self.chains.versions[old].next = Some(Link {
                new,
                is_new_synced,
                is_new_name_synced,
                ..link
            });
        }
        new
    }

    fn truncate(&mut self, index: usize, Step { call, .. }: &Step) {
        let had_contents = self.file(call.file).contents.size != Some(0);
        let retired =
            had_contents.then(|| self.retire(index, How::Truncated, call.file, &call.path));
        self.empty(call);
        if let Some(retired) = retired {
            self.file(call.file).version = None;
            let new = self.link(retired, call.file, vec![call.path.clone()]);
            self.chains.versions[new].is_growing = true;
        }
    }

    fn rename(
        &mut self,
        index: usize,
        call: &Call,
        from: &Path,
        displaced: Option<(FileKey, bool)>,
    ) {
        self.unsynced.insert(call.file);
        let file = self.file(call.file);
        file.is_called(from);
        file.is_called(&call.path);
        (file.path, file.has_unsynced_name, file.was_renamed) = (call.path.clone(), true, true);
        if let Some(version) = file.version {
            let version = &mut self.chains.versions[version];
            version.add_place(call.path.clone());
            version.is_draft |= displaced.is_some();
            version.is_growing &= displaced.is_none();
        }
        let Some((other, is_gone)) = displaced else {
            return self.fill_vacancy(call, false);
        };
        let retired = self.retire(index, How::RenamedOver, other, &call.path);
        self.file(other).is_gone = is_gone;
        self.link(retired, call.file, vec![call.path.clone()]);
    }

    fn delete(&mut self, index: usize, step @ Step { call, .. }: &Step) {
        let file = self.file(call.file);
        file.is_gone = true;
        let (is_own_scratch, is_empty) = (file.writer == Some(call.process), call.size == 0);
        let (is_unsynced, version) = (file.is_unsynced, file.version);
        match version {
            // It was kept under a second name for a while.
            Some(version) if self.chains.versions[version].next.is_some() => return,
            None if is_empty || (is_unsynced && is_own_scratch) => return,
            None if is_unsynced => return self.delete_early(call),
            _ => {}
        }
        let retired = self.retire(index, How::Deleted, call.file, &call.path);
        if !is_own_scratch {
            self.vacated.insert(call.path.clone(), retired.clone());
        }
        match self.successor_of(call.file) {
            Some((key, is_guess)) => {
                self.guesses.extend(is_guess.then_some(retired.0));
                let names = self.files[&key].names.clone();
                self.link(retired, key, names);
            }
            None => self.chains.versions[retired.0].deleted = step.began,
        }
    }

    fn delete_early(&mut self, call: &Call) {
        if let Some((key, false)) = self.successor_of(call.file) {
            let (path, is_careless) = (call.path.clone(), self.file(key).is_unsynced);
            (self.chains.deleted_early).push((Unsynced { path, is_careless }, key));
        }
    }

    /// Of the files that were made since this one was last written, the one most likely to have been made from it.
    /// It comes with whether that is a mere guess.
    fn successor_of(&self, key: FileKey) -> Option<(FileKey, bool)> {
        let old = &self.files[&key];
        let since = self.fresh.partition_point(|&(time, _)| time <= old.written);
        let rank = |&(time, key): &(Nanos, FileKey)| {
            let new = self
                .files
                .get(&key)
                .filter(|new| new.emptied == time && !new.is_gone)?;
            let (first_read, last_read, reader) = old.opened.unwrap_or((Nanos::MAX, Nanos::MAX, 0));
            let ties = [
                old.names.contains(&new.path),
                new.written > first_read && new.writer == Some(reader),
                new.written > last_read,
                new.written > first_read,
                !new.is_successor && folder_of(&new.path) == folder_of(&old.path),
            ];
            let has_contents = new.contents.size != Some(0) || new.has_failed_write;
            (has_contents && ties.contains(&true)).then_some((ties, new.contents.size, key))
        };
        let ([strong @ .., _], _, key) = self.fresh[since..].iter().filter_map(rank).max()?;
        Some((key, !strong.contains(&true)))
    }

    /// A file that gets the name of a deleted one replaces it under that very name.
    fn fill_vacancy(&mut self, call: &Call, is_new: bool) {
        let Some((old, link)) = self.vacated.remove(&call.path) else {
            return;
        };
        let own = self.files[&call.file].version;
        let next = self.chains.versions[old].next.as_ref();
        if next.is_some_and(|next| Some(next.new) != own) && !self.guesses.contains(&old) {
            return;
        }
        let new = self.link(
            (
                old,
                Link {
                    how: How::MadeAnew,
                    ..link
                },
            ),
            call.file,
            Vec::new(),
        );
        self.chains.versions[old].deleted = Nanos::MAX;
        let new = &mut self.chains.versions[new];
        (new.places, new.is_growing) = (vec![call.path.clone()], is_new);
    }
}
