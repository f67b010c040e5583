//! Writes a root as one plain archive, in which no name goes through a link and none comes twice.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use anyhow::{Result, bail};
use tar::{Builder, EntryType, Header};

use super::layer::{Layer, PAX_ATTRIBUTE};
use super::tree::{Node, Origin, Tree};

/// The layer of what vssd adds. Its one file is /etc/hosts, which Docker gives a container too.
pub(super) const ADDED: usize = usize::MAX - 1;
pub(super) const HOSTS: &str = "127.0.0.1 localhost vssd\n::1 localhost\n";

fn append(
    archive: &mut Builder<impl Write>,
    path: &Path,
    node: &Node,
    content: &mut dyn Read,
) -> Result<()> {
    let mut header = Header::new_gnu();
    header.set_entry_type(node.kind);
    header.set_mode(node.mode & 0o7777);
    header.set_uid(node.owner.0);
    header.set_gid(node.owner.1);
    header.set_mtime(node.modified);
    header.set_size(node.size);
    header.set_device_major(node.device.0)?;
    header.set_device_minor(node.device.1)?;
    let keys = Vec::from_iter(
        node.attributes
            .iter()
            .map(|(name, _)| format!("{PAX_ATTRIBUTE}{name}")),
    );
    archive.append_pax_extensions(
        keys.iter()
            .zip(&node.attributes)
            .map(|(key, (_, value))| (&**key, &**value)),
    )?;

    let path = Path::new(".").join(path);
    let mut content = content.take(node.size);
    match node.kind.is_symlink() || node.kind.is_hard_link() {
        true => archive.append_link(&mut header, path, &node.target)?,
        false => archive.append_data(&mut header, path, &mut content)?,
    }
    if content.limit() > 0 {
        bail!("it has changed while it was read");
    }
    Ok(())
}

pub(super) fn write(tree: &Tree, layers: &[Layer], file: File) -> Result<()> {
    let mut archive = Builder::new(BufWriter::new(file));
    let mut files = HashMap::<Origin, Vec<(&Path, &Node)>>::new();
    for (path, node) in tree.nodes() {
        match node.kind.is_file() {
            true if node.origin.0 == ADDED => {
                append(&mut archive, path, node, &mut HOSTS.as_bytes())?
            }
            true => files.entry(node.origin).or_default().push((path, node)),
            false => append(&mut archive, path, node, &mut io::empty())?,
        }
    }

    for (number, layer) in layers.iter().enumerate() {
        layer.visit(number, &mut |_, found, content| {
            let Some(names) = files.remove(&found.origin) else {
                return Ok(());
            };
            let (first, node) = names[0];
            if (found.size, found.modified) != (node.size, node.modified) {
                bail!("it has changed while it was read");
            }
            append(&mut archive, first, node, content)?;
            let link = Node {
                kind: EntryType::Link,
                size: 0,
                target: first.into(),
                ..node.clone()
            };
            (names[1..].iter())
                .try_for_each(|(path, _)| append(&mut archive, path, &link, &mut io::empty()))
        })?;
    }
    if !files.is_empty() {
        bail!("it has changed while it was read");
    }
    Ok(archive.into_inner()?.flush()?)
}
