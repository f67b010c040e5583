//! A root filesystem in outline. Nothing of it is ever unpacked on the host, and every link is followed within it.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};
use tar::EntryType;

/// As in Linux.
const MOST_LINKS: usize = 40;
const LONGEST_NAME: usize = 255;
const LONGEST_PATH: usize = 4000;
/// An image's layer deletes a name of the layers below with the first before it, and all of a folder with the second.
const WHITEOUT: &[u8] = b".wh.";
const OPAQUE: &[u8] = b".wh..wh..opq";

/// Which entry of which layer.
pub(super) type Origin = (usize, usize);

#[derive(Clone)]
pub(super) struct Node {
    pub kind: EntryType,
    /// The names of one file have the same.
    pub origin: Origin,
    pub mode: u32,
    pub owner: (u64, u64),
    pub modified: u64,
    pub size: u64,
    /// Where its content starts in its archive.
    pub position: u64,
    /// Of a link.
    pub target: PathBuf,
    pub device: (u32, u32),
    /// The extended ones, by their names.
    pub attributes: Vec<(String, Vec<u8>)>,
    /// For a program: the number of its processor in ELF.
    pub machine: Option<u16>,
}

impl Node {
    pub fn new(kind: EntryType, mode: u32, origin: Origin) -> Self {
        Self {
            kind,
            origin,
            mode,
            owner: (0, 0),
            modified: 0,
            size: 0,
            position: 0,
            target: PathBuf::new(),
            device: (0, 0),
            attributes: Vec::new(),
            machine: None,
        }
    }
}

/// By their paths from the root, which have no links in them. Each comes with the last layer that has it or something in it.
#[derive(Default)]
pub(super) struct Tree(BTreeMap<PathBuf, (Node, usize)>);

impl Tree {
    /// A folder comes before what it holds. The root's path is empty.
    pub fn nodes(&self) -> impl Iterator<Item = (&Path, &Node)> {
        self.0.iter().map(|(path, (node, _))| (&**path, node))
    }

    /// Where the path leads, as it would after a chroot.
    fn resolve(&self, path: &Path) -> Result<PathBuf> {
        let (mut done, mut links) = (PathBuf::new(), 0);
        let mut left = Vec::from_iter(path.components().rev());
        while let Some(part) = left.pop() {
            match part {
                Component::RootDir => done.clear(),
                Component::ParentDir => drop(done.pop()),
                Component::Normal(name) => done.push(name),
                Component::CurDir | Component::Prefix(_) => {}
            }
            if let Some((link, _)) = self.0.get(&done).filter(|(node, _)| node.kind.is_symlink()) {
                links += 1;
                if links > MOST_LINKS {
                    bail!("its symbolic links go round in a circle");
                }
                done.pop();
                left.extend(link.target.components().rev());
            }
        }
        Ok(done)
    }

    pub fn get(&self, path: impl AsRef<Path>) -> Option<(&Path, &Node)> {
        let (path, (node, _)) = self.0.get_key_value(&self.resolve(path.as_ref()).ok()?)?;
        Some((path, node))
    }

    /// Where an entry of this name goes. A link in its own place is not followed.
    fn place(&self, path: &Path) -> Result<PathBuf> {
        if path.components().any(|part| part == Component::ParentDir) {
            bail!("it has `..` in it, which may reach outside the root");
        }
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return Ok(PathBuf::new());
        };
        let place = self.resolve(folder)?.join(name);
        if place.as_os_str().len() > LONGEST_PATH || place.iter().any(|it| it.len() > LONGEST_NAME)
        {
            bail!("it is longer than Linux allows");
        }
        Ok(place)
    }

    /// Makes the folders on the way that are missing.
    fn make_folders(&mut self, place: &Path, origin: Origin) -> Result<()> {
        for folder in place.ancestors() {
            let missing = || (Node::new(EntryType::Directory, 0o755, origin), 0);
            let (node, layer) = self.0.entry(folder.to_owned()).or_insert_with(missing);
            *layer = origin.0;
            if !node.kind.is_dir() {
                bail!("/{} is no folder", folder.display());
            }
        }
        Ok(())
    }

    /// All in this place and within it that is of the layers below.
    fn remove(&mut self, place: &Path, layer: usize) {
        let within = self
            .0
            .range(place.to_owned()..)
            .take_while(|(path, _)| path.starts_with(place));
        let older = Vec::from_iter(
            within
                .filter(|(_, it)| it.1 < layer)
                .map(|(path, _)| path.clone()),
        );
        older.iter().for_each(|path| drop(self.0.remove(path)));
    }

    pub fn add(&mut self, path: &Path, mut node: Node, has_whiteouts: bool) -> Result<()> {
        let (place, layer) = (self.place(path)?, node.origin.0);
        let (folder, name) = (
            place.parent().unwrap_or(&place),
            place.file_name().unwrap_or_default(),
        );
        self.make_folders(folder, node.origin)?;
        match name
            .as_bytes()
            .strip_prefix(WHITEOUT)
            .filter(|_| has_whiteouts)
        {
            Some(_) if name.as_bytes() == OPAQUE => self.remove(folder, layer),
            Some(b"" | b"." | b"..") => bail!("it is a whiteout of no name"),
            Some(name) => self.remove(&folder.join(OsStr::from_bytes(name)), layer),
            None if name.is_empty() && !node.kind.is_dir() => bail!("the root must be a folder"),
            None => {
                if node.kind.is_hard_link() {
                    let target = self
                        .place(&node.target)
                        .context("it is a hard link to a bad name")?;
                    let found = self.0.get(&target).filter(|(node, _)| !node.kind.is_dir());
                    node = found
                        .context("it is a hard link to a file that the root lacks")?
                        .0
                        .clone();
                }
                if !node.kind.is_dir() {
                    self.remove(&place, usize::MAX);
                }
                self.0.insert(place, (node, layer));
            }
        }
        Ok(())
    }

    /// Unless the path leads to something already.
    pub fn add_missing(&mut self, path: &Path, node: Node) -> Result<()> {
        match self.get(path) {
            Some((_, found)) if found.kind.is_dir() || (found.size > 0 && !node.kind.is_dir()) => {
                Ok(())
            }
            Some(_) if node.kind.is_dir() => bail!("its {} is no folder", path.display()),
            _ => self.add(&self.resolve(path)?, node, false),
        }
    }
}
