//! The versions of the files that the workload replaced, and which of them a power cut may leave.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::steps::Step;
use crate::guest::checking::{Contents, EncodedPath, Expected};
use vssd_model::address::Nanos;
use vssd_serve::live::calls::FileKey;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum How {
    Truncated,
    RenamedOver,
    /// After another file was written.
    Deleted,
    /// It was deleted, and then another file got its name.
    MadeAnew,
}

/// How a version gave way to the next.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub step: usize,
    pub how: How,
    pub path: PathBuf,
    /// No power cut could have taken the old version. Otherwise there was nothing to lose.
    pub was_safe: bool,
    pub new: usize,
    pub is_new_synced: bool,
    pub is_new_name_synced: bool,
}

pub(super) struct Version {
    pub file: FileKey,
    pub places: Vec<PathBuf>,
    pub contents: Contents,
    /// It began empty in place of the old one, so it is whole only with all that is ever written to it.
    pub is_growing: bool,
    /// A write to it has failed.
    pub is_spoiled: bool,
    /// It was renamed over another file, so what its own name held before did not matter.
    pub is_draft: bool,
    /// Its file is there at the end, and not empty. A program's scratch files and journals are not.
    pub survives: bool,
    /// When it was changed in place, and when it was deleted with nothing to follow it.
    changed: Nanos,
    pub deleted: Nanos,
    pub next: Option<Link>,
}

impl Version {
    pub fn new(file: FileKey) -> Self {
        Self {
            file,
            places: Vec::new(),
            contents: Contents::default(),
            is_growing: false,
            is_spoiled: false,
            is_draft: false,
            survives: false,
            changed: Nanos::MAX,
            deleted: Nanos::MAX,
            next: None,
        }
    }

    pub fn add_place(&mut self, place: PathBuf) {
        if !self.places.contains(&place) {
            self.places.push(place);
        }
    }

    pub fn end_at(&mut self, time: Nanos) {
        self.changed = self.changed.min(time);
    }
}

#[derive(Default)]
pub(super) struct Chains {
    pub versions: Vec<Version>,
    /// From and to.
    pub moved_folders: Vec<(PathBuf, PathBuf)>,
    /// These were deleted before any sync, so they have no version. Each comes with the file that was made from it.
    pub deleted_early: Vec<(Unsynced, FileKey)>,
}

/// A file of which one version must be whole after each cut in a stretch of time.
pub(super) struct Duty {
    pub expected: Expected,
    pub lasts: std::ops::RangeInclusive<Nanos>,
    /// From the first that had something to lose.
    pub links: Vec<Link>,
}

#[derive(Default)]
pub(super) struct Duties {
    pub all: Vec<Duty>,
    pub unsynced: Vec<Unsynced>,
}

/// A file that was only ever replaced before it had been synced.
#[derive(Clone)]
pub(super) struct Unsynced {
    pub path: PathBuf,
    /// What took its place had not been synced either.
    pub is_careless: bool,
}

impl Chains {
    /// Files may be renamed over each other in a circle.
    fn from(&self, first: usize) -> Vec<&Version> {
        let mut seen = BTreeSet::new();
        let next = |&at: &usize| Some(self.versions[at].next.as_ref()?.new);
        let all = std::iter::successors(Some(first), next).take_while(|at| seen.insert(*at));
        all.map(|at| &self.versions[at]).collect()
    }

    /// A cut may come before or after a folder above it was renamed.
    fn spellings(&self, place: &Path) -> BTreeSet<PathBuf> {
        let moves = self.moved_folders.iter();
        let back = moves.clone().rev().map(|(from, to)| (to, from));
        let mut all = BTreeSet::from([place.to_owned()]);
        for (one, other) in back.chain(moves.map(|(from, to)| (from, to))) {
            let moved = all.iter().filter_map(|path| path.strip_prefix(one).ok());
            all.append(&mut moved.map(|rest| other.join(rest)).collect());
        }
        all
    }

    pub fn duties(&self, steps: &[Step]) -> Duties {
        let links = self.versions.iter().filter_map(|it| it.next.as_ref());
        let later = BTreeSet::from_iter(links.map(|link| link.new));
        let mut duties = Duties::default();
        (duties.unsynced).extend(self.deleted_early.iter().map(|it| it.0.clone()));
        for first in (0..self.versions.len()).filter(|at| !later.contains(at)) {
            let chain = self.from(first);
            let counts =
                |link: &&Link| !(link.how == How::Truncated && self.versions[link.new].is_draft);
            let links = Vec::from_iter(
                chain
                    .iter()
                    .filter_map(|it| it.next.as_ref())
                    .filter(counts),
            );
            if links.is_empty() || !chain.iter().any(|version| version.survives) {
                continue;
            }
            let Some(start) = links.iter().position(|link| link.was_safe) else {
                let is_in_one_step = matches!(links[0].how, How::RenamedOver | How::Deleted);
                duties.unsynced.push(Unsynced {
                    path: links[0].path.clone(),
                    is_careless: !(is_in_one_step && links[0].is_new_synced),
                });
                continue;
            };
            let mut versions = BTreeSet::new();
            for version in chain.iter().filter(|version| !version.is_spoiled) {
                let places = version
                    .places
                    .iter()
                    .flat_map(|place| self.spellings(place));
                versions.extend(places.map(|place| (EncodedPath::of(&place), version.contents)));
            }
            let end = chain.iter().map(|it| it.changed.min(it.deleted)).min();
            duties.all.push(Duty {
                expected: Expected {
                    file: EncodedPath::of(&links[start].path),
                    versions: versions.into_iter().collect(),
                },
                lasts: steps[links[start].step].call.time..=end.unwrap_or(Nanos::MAX),
                links: links[start..].iter().copied().cloned().collect(),
            });
        }
        duties
    }
}
