//! Those to whom writes are put down, and what they are called.

use rustc_hash::FxHashMap;

/// A file, a part of the filesystem, or a sender.
pub type Owner = u32;

/// The owners that are no file.
pub mod owner {
    use super::Owner;

    pub const RESTING: Owner = 0;
    pub const JOURNAL: Owner = 1;
    pub const METADATA: Owner = 2;
    pub const SWAP: Owner = 3;
    pub const UNKNOWN: Owner = 4;
    pub const PADDING: Owner = 5;
    pub const FIRMWARE: Owner = 6;
    pub const FIRST_FILE: Owner = 16;
    /// A *sender* stands for the writes of one program whose file is not known.
    pub const FIRST_SENDER: Owner = 1 << 31;

    pub fn is_file(owner: Owner) -> bool {
        (FIRST_FILE..FIRST_SENDER).contains(&owner)
    }
}

const NO_FILES: [(&str, &str); 7] = [
    ("resting", "(resting data)"),
    ("journal", "(journal)"),
    ("metadata", "(other metadata)"),
    ("swap", "(swap)"),
    ("unknown", "(data of no known file)"),
    ("padding", "(padding)"),
    ("firmware", "(the drive's map and repairs)"),
];

/// What a program does to a file that makes the filesystem write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Deed {
    /// It renames or deletes it.
    Moves,
    /// It begins to wait for it to be durable.
    Syncs,
    /// That wait is over.
    Synced,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Writer {
    pub program: Box<str>,
    /// Empty where containers are not known.
    pub container: Box<str>,
}

impl Writer {
    pub const NO_PROGRAM: &str = "(no known program)";
    pub const NO_CONTAINER: &str = "(no known container)";

    pub fn program(name: impl Into<Box<str>>) -> Self {
        Self {
            program: name.into(),
            container: "".into(),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Name {
    /// The last that it had. Empty if that is not known.
    pub path: Box<str>,
    pub deleted: bool,
    /// The other files that count as this one.
    pub joined: u64,
}

#[derive(Clone, Default)]
pub struct Names {
    pub(crate) files: FxHashMap<Owner, Name>,
    pub(crate) senders: FxHashMap<Owner, Writer>,
}

impl Names {
    pub fn name_file(&mut self, owner: Owner, path: &str, deleted: bool) {
        let name = self.files.entry(owner).or_default();
        (name.path, name.deleted) = (path.into(), deleted);
    }

    /// The kind and the name of an owner that is no file.
    pub(crate) fn of_no_file(owner: Owner) -> Option<(&'static str, &'static str)> {
        let of_sender = NO_FILES[owner::UNKNOWN as usize];
        (!owner::is_file(owner)).then(|| *NO_FILES.get(owner as usize).unwrap_or(&of_sender))
    }

    /// A file's path, or what an owner that is no file is called.
    pub fn of(&self, owner: Owner) -> &str {
        let path = self.files.get(&owner).map(|name| &*name.path);
        let path = path.filter(|path| !path.is_empty());
        Self::of_no_file(owner).map_or(path.unwrap_or("(files without a name)"), |(_, name)| name)
    }
}
