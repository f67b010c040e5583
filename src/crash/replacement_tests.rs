//! Which files count as replaced, on calls that are written out in words.

use std::collections::{BTreeSet, HashMap};

use super::chains::Duties;
use super::replacements::chains_of;
use super::steps::{steps_of, text_of};
use vssd_serve::live::calls::{Call, CallKind, flag};

/// A filesystem on which the files of every name exist, until they are deleted.
#[derive(Default)]
struct Workload {
    calls: Vec<Call>,
    /// Each name's inode and size.
    files: HashMap<String, (u64, u64)>,
    process: u32,
}

impl Workload {
    fn log(&mut self, kind: CallKind, name: &str, flags: u16, result: i64) {
        let time = self.calls.len() as u64 + 1;
        let (inode, size) = *self.files.entry(name.into()).or_insert((time, 100));
        let kind_of_file = if name.is_empty() {
            flag::FOLDER
        } else {
            flag::REGULAR
        };
        self.calls.push(Call {
            time,
            kind,
            flags: flags | kind_of_file,
            thread: self.process,
            process: self.process,
            file: (inode, 0),
            size,
            result,
            path: format!("/{name}").into(),
        });
    }

    fn resize(&mut self, name: &str, size: impl Fn(u64) -> u64) {
        let inode = self.calls.len() as u64 + 1;
        let file = self.files.entry(name.into()).or_insert((inode, 100));
        file.1 = size(file.1);
    }

    fn step(&mut self, words: &[&str]) {
        match *words {
            ["read", name] => self.log(CallKind::Opened, name, 0, 0),
            ["create", name] => {
                self.files.remove(name);
                self.resize(name, |_| 0);
                self.log(CallKind::Created, name, 0, 0)
            }
            ["truncate", name] => {
                self.log(CallKind::Opened, name, 0, 0);
                self.resize(name, |_| 0);
                self.log(CallKind::Resized, name, 0, 0)
            }
            ["write", name] => {
                self.resize(name, |size| size + 10);
                self.log(CallKind::Wrote, name, 0, 10)
            }
            ["fail", name] => self.log(CallKind::Wrote, name, 0, -28),
            ["fsync", name] => self.log(CallKind::Synced, name.trim_matches('/'), 0, 0),
            ["delete", name] => {
                self.log(CallKind::Deleted, name, flag::NAMELESS, 0);
                self.files.insert(name.into(), (0, 0));
            }
            ["rename", from, to] => {
                self.log(CallKind::MovesFrom, from, 0, 0);
                self.log(CallKind::MovesTo, to, 0, 0);
                if self.files[to].0 != 0 {
                    self.log(CallKind::LinksChanged, to, flag::NAMELESS, 0);
                }
                self.log(CallKind::Moved, from, 0, 0);
                let moved = self.files.insert(from.into(), (0, 0)).unwrap();
                self.files.insert(to.into(), moved);
            }
            _ => panic!("{words:?}"),
        }
    }
}

/// A semicolon starts another process.
fn duties(script: &str) -> Duties {
    let mut workload = Workload::default();
    for process in script.split("; ") {
        workload.process += 1;
        for step in process.split(", ") {
            workload.step(&Vec::from_iter(step.split(' ')));
        }
    }
    let steps = steps_of(&workload.calls);
    chains_of(&steps).duties(&steps)
}

/// For each replaced file, the names and sizes of which one must be there.
fn wanted(script: &str) -> String {
    let file = |duty: &super::chains::Duty| {
        let versions = duty.expected.versions.iter();
        let sizes = versions
            .map(|(place, it)| format!("{}={}", text_of(&place.path()), it.size.unwrap_or(100)));
        Vec::from_iter(BTreeSet::from_iter(sizes)).join(" or ")
    };
    Vec::from_iter(duties(script).all.iter().map(file)).join("; ")
}

#[test]
fn each_way_to_replace_a_file_leaves_the_old_or_the_new() {
    for (script, expected) in [
        ("truncate f, write f; write f", "/f=100 or /f=20"),
        ("create t, write t; rename t f", "/f=10 or /f=100"),
        ("read f, create g, write g, delete f", "/f=100 or /g=10"),
        ("create g, write g; delete f", "/f=100 or /g=10"),
        ("delete f; create f, write f", "/f=10 or /f=100"),
        (
            "create other, write other; delete f; create f, write f",
            "/f=10 or /f=100",
        ),
        (
            "create t, write t, rename t f; delete other",
            "/f=10 or /f=100",
        ),
        (
            "create t, write t, fsync t; delete f; rename t f",
            "/f=10 or /f=100",
        ),
        (
            "create t, write t, rename t f, create t, write t, write t, rename t f",
            "/f=10 or /f=100 or /f=20",
        ),
    ] {
        assert_eq!(wanted(script), expected, "{script}");
    }
}

#[test]
fn a_deleted_file_gives_way_to_what_its_reader_wrote_and_not_to_a_larger_log() {
    let script = "create log; read a, create x, write x; write log, write log; delete a; read b, create y, write y, delete b";
    assert_eq!(wanted(script), "/a=100 or /x=10; /b=100 or /y=10");
}

#[test]
fn a_new_version_whose_write_has_failed_is_not_whole() {
    assert_eq!(wanted("create t, write t, fail t, rename t f"), "/f=100");
}

#[test]
fn a_plain_deletion_a_write_in_place_a_journal_and_a_draft_replace_nothing() {
    for script in [
        "delete f",
        "write f, fsync f",
        "create j, write j, fsync j, write db, fsync db, delete j, create j, write j, fsync j",
        "create j, write j, fsync j, truncate j, write j, fsync j, truncate j",
    ] {
        assert_eq!(wanted(script), "", "{script}");
    }
    assert_eq!(
        wanted("truncate t, write t, fsync t, rename t f"),
        "/f=10 or /f=100 or /t=10"
    );
}

#[test]
fn a_file_that_was_never_synced_had_nothing_to_lose_and_one_that_is_changed_in_place_is_checked_until_then()
 {
    for (replacement, are_careless) in [
        ("truncate f, write f", &[true][..]),
        ("create t, write t, fsync t, rename t f", &[false]),
        ("read f, create g, write g, delete f", &[true]),
        ("read f, create g, write g, fsync g, delete f", &[false]),
        ("read f, create g, write g, delete f, delete g", &[]),
    ] {
        let Duties { all, unsynced } = duties(&format!("create f, write f; {replacement}"));
        let found = Vec::from_iter(unsynced.iter().map(|it| it.is_careless));
        assert!(all.is_empty() && found == are_careless, "{replacement}");
    }
    let ends = |script: &str| *duties(script).all[0].lasts.end();
    assert_eq!(ends("create t, write t, rename t f"), u64::MAX);
    assert!(ends("create t, write t, rename t f; write f") < 10);
}
