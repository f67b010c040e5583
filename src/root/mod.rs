//! `--root`: a folder, an archive or a container image that becomes the command's `/`.

mod flattening;
mod image;
mod layer;
mod processors;
mod tree;

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tar::EntryType;

use flattening::{ADDED, HOSTS};
use image::Image;
use layer::{Layer, Part};
use processors::Emulator;
use tree::{Node, Tree};
use vssd_model::error::ConfigError;

const BLOCK: u64 = 4096;
/// What the guest mounts on, and what programs expect.
const FOLDERS: [(&str, u32); 5] = [
    ("/dev", 0o755),
    ("/proc", 0o555),
    ("/sys", 0o555),
    ("/run/vssd", 0o755),
    ("/tmp", 0o1777),
];

pub(crate) struct Root {
    /// As it was given.
    name: PathBuf,
    layers: Vec<Layer>,
    tree: Tree,
    /// These four are an image's own. Each variable is `NAME=VALUE`.
    pub command: Vec<OsString>,
    pub user: Option<String>,
    pub variables: Vec<String>,
    pub folder: PathBuf,
    pub emulators: Vec<Emulator>,
}

/// The path, and the name of an image that may follow it after a colon.
fn path_and_name(given: &Path) -> (&Path, Option<&str>) {
    let bytes = given.as_os_str().as_bytes();
    let splits = (0..bytes.len()).filter(|&at| bytes[at] == b':' && !given.exists());
    let mut splits = splits.map(|at| {
        (
            Path::new(OsStr::from_bytes(&bytes[..at])),
            str::from_utf8(&bytes[at + 1..]).ok(),
        )
    });
    splits
        .find(|(path, _)| path.exists())
        .unwrap_or((given, None))
}

fn outline(layers: &[Layer], has_whiteouts: bool) -> Result<Tree> {
    let mut tree = Tree::default();
    for (number, layer) in layers.iter().enumerate() {
        let visited = layer.visit(number, &mut |path, mut node, content| {
            node.machine = processors::machine_of(content).filter(|_| node.mode & 0o111 != 0);
            tree.add(path, node, has_whiteouts)
        });
        match has_whiteouts {
            true => visited.with_context(|| format!("its layer {}", number + 1))?,
            false => visited?,
        }
    }
    Ok(tree)
}

impl Root {
    /// The file or folder that is read.
    pub fn input(given: &Path) -> &Path {
        path_and_name(given).0
    }

    /// The guest is to mount `out` in it.
    pub fn open(given: &Path, out: Option<&Path>) -> Result<Self, ConfigError> {
        Self::read(given, out).map_err(|cause| {
            ConfigError::new(format!("cannot use --root {}: {cause:#}", given.display()))
        })
    }

    fn read(given: &Path, out: Option<&Path>) -> Result<Self> {
        let (path, wanted) = path_and_name(given);
        let layer = match path.metadata()? {
            found if found.is_dir() => Layer::Folder(path.canonicalize()?),
            found if found.is_file() => Layer::Archive(Part::whole(File::open(path)?)?),
            _ => Layer::Archive(Part::copy_of(File::open(path)?)?),
        };
        let (mut tree, mut layers, mut settings) = (
            outline(std::slice::from_ref(&layer), false)?,
            Vec::new(),
            Default::default(),
        );
        match wanted {
            _ if Image::is_in(&tree) => {
                (layers, settings) = Image::new(tree, layer)?.read(wanted)?;
                tree = outline(&layers, true)?;
            }
            Some(wanted) => bail!(
                "{} is no container image, so it has none named `{wanted}`",
                path.display()
            ),
            None => {
                check_for_a_folder_too_many(&tree)?;
                layers.push(layer);
            }
        }
        if tree.nodes().all(|(_, node)| node.machine.is_none()) {
            bail!("it holds no program for Linux, so nothing could run in it");
        }

        let folder = Path::new("/").join(settings.working_dir.unwrap_or_default());
        let own = [
            Some(folder.clone()),
            out.map(std::path::absolute).transpose()?,
        ];
        let own = own.iter().flatten().map(|path| (&**path, 0o755));
        for (path, mode) in FOLDERS
            .map(|(path, mode)| (Path::new(path), mode))
            .into_iter()
            .chain(own)
        {
            tree.add_missing(path, Node::new(EntryType::Directory, mode, (ADDED, 0)))?;
        }
        let hosts = Node {
            size: HOSTS.len() as u64,
            ..Node::new(EntryType::Regular, 0o644, (ADDED, 0))
        };
        tree.add_missing("/etc/hosts".as_ref(), hosts)?;

        Ok(Self {
            name: given.into(),
            emulators: processors::emulators(tree.nodes().filter_map(|(_, node)| node.machine))?,
            command: [settings.entrypoint, settings.cmd]
                .into_iter()
                .flatten()
                .flatten()
                .map(Into::into)
                .collect(),
            user: settings.user.filter(|user| !user.is_empty()),
            variables: settings.env.unwrap_or_default(),
            folder,
            layers,
            tree,
        })
    }

    /// The bytes that its files and folders take in whole blocks, and how many there are.
    pub fn size(&self) -> (u64, u64) {
        let mut seen = HashSet::new();
        let nodes = self.tree.nodes().map(|(_, node)| node);
        let nodes = nodes.filter(|node| !node.kind.is_file() || seen.insert(node.origin));
        let blocks = nodes.map(|node| node.size.div_ceil(BLOCK).max(node.kind.is_dir().into()));
        blocks.fold((0, 0), |(bytes, count), blocks| {
            (
                blocks.saturating_mul(BLOCK).saturating_add(bytes),
                count + 1,
            )
        })
    }

    /// As one archive, for the guest to unpack.
    pub fn write(&self, path: &Path) -> Result<()> {
        let written = flattening::write(&self.tree, &self.layers, File::create_new(path)?);
        written.with_context(|| {
            format!(
                "cannot copy --root {} to the temporary folder",
                self.name.display()
            )
        })
    }
}

/// People pack a folder with its name, or give the folder above the root.
fn check_for_a_folder_too_many(tree: &Tree) -> Result<()> {
    let is_usual = |folder: &Path| {
        ["bin", "usr", "sbin"]
            .iter()
            .any(|it| tree.get(folder.join(it)).is_some())
    };
    let tops = Vec::from_iter(tree.nodes().filter(|(path, _)| path.iter().count() == 1));
    let is_system = |path: &Path| is_usual(path) && tree.get(path.join("etc")).is_some();
    match tops
        .iter()
        .find(|(path, _)| is_system(path))
        .filter(|_| !is_usual("".as_ref()))
    {
        Some((path, _)) => bail!(
            "its root filesystem lies in its folder {}; give that folder, or pack it from within",
            path.display()
        ),
        None => Ok(()),
    }
}
