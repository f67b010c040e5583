//! The entries of a folder, or of a tar archive.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use tar::EntryType;

use super::tree::Node;
use vssd_trace::compression::decompress;

/// The others, such as SELinux's labels, are of the machine that the files came from.
const KEPT_ATTRIBUTES: [&str; 3] = ["security.capability", "user.", "system.posix_acl_"];
pub(super) const PAX_ATTRIBUTE: &str = "SCHILY.xattr.";
/// Linux has no longer list of them, and no longer one.
const LONGEST_ATTRIBUTE: usize = 1 << 16;

/// Some bytes of an open file.
#[derive(Clone)]
pub(super) struct Part {
    pub file: Arc<File>,
    pub start: u64,
    pub length: u64,
}

impl Part {
    pub fn whole(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self {
            file: file.into(),
            start: 0,
            length,
        })
    }

    /// For what can be read only once, or only from its start.
    pub fn copy_of(mut input: impl Read) -> Result<Self> {
        let mut copy = tempfile::tempfile()?;
        io::copy(&mut input, &mut copy)
            .context("cannot copy it to the temporary folder, which TMPDIR chooses")?;
        Ok(Self::whole(copy)?)
    }
}

impl Read for Part {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let most = self.length.min(into.len() as u64) as usize;
        let length = self.file.read_at(&mut into[..most], self.start)?;
        (self.start, self.length) = (self.start + length as u64, self.length - length as u64);
        Ok(length)
    }
}

pub(super) enum Layer {
    Folder(PathBuf),
    /// It may be compressed.
    Archive(Part),
}

/// It gets each entry's name, its node and its content.
pub(super) type Visitor<'a> = &'a mut dyn FnMut(&Path, Node, &mut dyn Read) -> Result<()>;

fn is_kept(attribute: &str) -> bool {
    KEPT_ATTRIBUTES
        .iter()
        .any(|start| attribute.starts_with(start))
}

fn attributes_of(path: &Path) -> Vec<(String, Vec<u8>)> {
    let mut names = Vec::with_capacity(LONGEST_ATTRIBUTE);
    rustix::fs::llistxattr(path, rustix::buffer::spare_capacity(&mut names)).ok();
    let names = names.split(|&byte| byte == 0).flat_map(str::from_utf8);
    let with_value = |name: &str| {
        let mut value = Vec::with_capacity(LONGEST_ATTRIBUTE);
        rustix::fs::lgetxattr(path, name, rustix::buffer::spare_capacity(&mut value)).ok()?;
        Some((name.to_owned(), value.clone()))
    };
    names
        .filter(|name| is_kept(name))
        .filter_map(with_value)
        .collect()
}

fn visit_folder(top: &Path, layer: usize, visitor: Visitor<'_>) -> Result<()> {
    let mut first_names = HashMap::new();
    // A chroot may have /proc or /dev mounted in it.
    let entries = walkdir::WalkDir::new(top)
        .same_file_system(true)
        .sort_by_file_name();
    for (number, entry) in entries.into_iter().enumerate() {
        let entry = entry?;
        let (found, path) = (
            entry.path().symlink_metadata()?,
            entry.path().strip_prefix(top)?,
        );
        let kind = match found.file_type() {
            kind if kind.is_dir() => EntryType::Directory,
            kind if kind.is_symlink() => EntryType::Symlink,
            kind if kind.is_char_device() => EntryType::Char,
            kind if kind.is_block_device() => EntryType::Block,
            kind if kind.is_fifo() => EntryType::Fifo,
            kind if kind.is_socket() => continue,
            _ => EntryType::Regular,
        };
        let mut node = Node {
            owner: (found.uid().into(), found.gid().into()),
            modified: found.mtime().max(0) as u64,
            size: if kind.is_file() { found.len() } else { 0 },
            target: entry.path().read_link().unwrap_or_default(),
            device: (libc::major(found.rdev()), libc::minor(found.rdev())),
            attributes: attributes_of(entry.path()),
            ..Node::new(kind, found.mode(), (layer, number))
        };
        if kind.is_file() && found.nlink() > 1 {
            let first = first_names
                .entry((found.dev(), found.ino()))
                .or_insert(path.to_owned());
            if first != path {
                (node.kind, node.target) = (EntryType::Link, first.clone());
            }
        }
        let visited = match node.size > 0 && node.kind.is_file() {
            true => (File::open(entry.path()).map_err(Into::into))
                .and_then(|mut file| visitor(path, node, &mut file)),
            false => visitor(path, node, &mut io::empty()),
        };
        visited.with_context(|| entry.path().display().to_string())?;
    }
    Ok(())
}

/// None for an entry that is no file of any kind.
fn node_of(
    entry: &mut tar::Entry<'_, impl Read>,
    layer: usize,
    number: usize,
) -> Result<Option<Node>> {
    let kind = match entry.header().entry_type() {
        EntryType::Regular if entry.path_bytes().ends_with(b"/") => EntryType::Directory,
        EntryType::Continuous | EntryType::GNUSparse => EntryType::Regular,
        kind if (b'0'..=b'6').contains(&kind.as_byte()) => kind,
        _ => return Ok(None),
    };
    let mut attributes = Vec::new();
    for extension in entry.pax_extensions()?.into_iter().flatten().flatten() {
        let key = extension.key().unwrap_or_default();
        if key.starts_with("GNU.sparse.") {
            bail!("it is a sparse file in the pax format; make the archive without --sparse");
        }
        let name = key.strip_prefix(PAX_ATTRIBUTE).filter(|name| is_kept(name));
        attributes.extend(name.map(|name| (name.into(), extension.value_bytes().into())));
    }
    // Some tools leave these fields empty.
    let header = entry.header();
    let device =
        [header.device_major(), header.device_minor()].map(|it| it.ok().flatten().unwrap_or(0));
    Ok(Some(Node {
        owner: (header.uid().unwrap_or(0), header.gid().unwrap_or(0)),
        modified: header.mtime().unwrap_or(0),
        size: if kind.is_file() { entry.size() } else { 0 },
        position: entry.raw_file_position(),
        target: entry.link_name()?.unwrap_or_default().into(),
        device: device.into(),
        attributes,
        ..Node::new(kind, header.mode()?, (layer, number))
    }))
}

fn visit_archive(part: &Part, layer: usize, visitor: Visitor<'_>) -> Result<()> {
    let mut archive = tar::Archive::new(decompress(Box::new(BufReader::new(part.clone())))?);
    for (number, entry) in archive.entries()?.enumerate() {
        let mut entry = match entry {
            // The crate's message would quote whatever the file holds.
            Err(_) if number == 0 => bail!(
                "it is no tar archive; give a folder, a tar of one, or an image from `docker save`"
            ),
            entry => entry.context("it is damaged or cut short")?,
        };
        let path = entry.path()?.into_owned();
        let visited = node_of(&mut entry, layer, number)
            .and_then(|node| node.map_or(Ok(()), |node| visitor(&path, node, &mut entry)));
        visited.with_context(|| format!("its entry {}", path.display()))?;
    }
    // A compressed stream has its checksum at the end.
    io::copy(&mut archive.into_inner(), &mut io::sink()).context("it is damaged or cut short")?;
    Ok(())
}

impl Layer {
    /// In the same order each time. `layer` is its number.
    pub fn visit(&self, layer: usize, visitor: Visitor<'_>) -> Result<()> {
        match self {
            Layer::Folder(top) => visit_folder(top, layer, visitor),
            Layer::Archive(part) => visit_archive(part, layer, visitor),
        }
    }
}
