//! Keeps a guest from leaving anything in `--out` that would give rights on the host.

use std::collections::HashSet;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::util::janitor::Janitor;

const SET_IDS: u32 = libc::S_ISUID | libc::S_ISGID;

/// An inode as it was at its last change.
type Version = (u64, u64, i64, i64);

/// Takes those rights away when it is dropped, however the boot has ended. QEMU must be gone by then.
pub(super) struct OutFolder<'a> {
    path: &'a Path,
    /// What the host's user put there is the user's business.
    at_first: HashSet<Version>,
}

fn version(file: &Metadata) -> Version {
    (file.dev(), file.ino(), file.ctime(), file.ctime_nsec())
}

/// For when vssd is killed: does the same as `OutFolder` to all that has changed since now, and removes the scratch folder.
pub(super) fn janitor(out: Option<&Path>, scratch: &Path) -> io::Result<Janitor> {
    const SCRIPT: &str = r#"
        [ -z "$2" ] || find "$2" ! -type d -cnewer "$1/started" \
            \( \( -type b -o -type c \) -exec chmod 0 {} + -o -perm /6000 -exec chmod ug-s {} + \)
        rm -rf "$1""#;
    std::fs::write(scratch.join("started"), "")?;
    let out = out.unwrap_or(Path::new(""));
    Janitor::start(SCRIPT, &[scratch.as_os_str(), out.as_os_str()])
}

/// The mode that the file should have, if it has another.
fn harmless_mode(file: &Metadata) -> Option<u32> {
    let (kind, mode) = (file.file_type(), file.mode() & 0o7777);
    let is_device = kind.is_block_device() || kind.is_char_device();
    Some(if is_device { 0 } else { mode & !SET_IDS })
        .filter(|&harmless| harmless != mode && !kind.is_dir())
}

fn harmful_files(folder: &Path) -> impl Iterator<Item = io::Result<(PathBuf, Metadata)>> {
    let paths = walkdir::WalkDir::new(folder)
        .into_iter()
        .map(|entry| Ok(entry.map_err(io::Error::other)?.into_path()));
    let files = paths.map(|path: io::Result<PathBuf>| {
        path.and_then(|path| Ok((path.clone(), path.symlink_metadata()?)))
    });
    files.filter(|file| {
        file.as_ref()
            .map_or(true, |(_, file)| harmless_mode(file).is_some())
    })
}

impl<'a> OutFolder<'a> {
    pub fn watch(path: &'a Path) -> Self {
        Self {
            path,
            at_first: harmful_files(path)
                .flatten()
                .map(|(_, file)| version(&file))
                .collect(),
        }
    }
}

impl Drop for OutFolder<'_> {
    fn drop(&mut self) {
        let disarm = |(path, file): (PathBuf, Metadata)| match harmless_mode(&file) {
            Some(mode) if !self.at_first.contains(&version(&file)) => {
                log::warn!(
                    "{} came from the guest, so its mode is now {mode:03o}, not {:o}",
                    path.display(),
                    file.mode() & 0o7777
                );
                std::fs::set_permissions(path, PermissionsExt::from_mode(mode))
            }
            _ => Ok(()),
        };
        for file in harmful_files(self.path) {
            if let Err(cause) = file.and_then(disarm) {
                log::warn!("the --out folder may still hold a setuid file of the guest's: {cause}");
            }
        }
    }
}
