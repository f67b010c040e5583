//! Finding, locking and creating the file behind `--image`.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, bail};
use tempfile::NamedTempFile;

use crate::config::{Config, Warning};
use crate::device::Device;
use crate::files::outputs::folder_of;
use crate::nand::image::Snapshot;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Writing,
    /// The drive can be written, and the file stays as it is.
    Snapshot,
}

pub(crate) fn open(config: &Config, path: &Path, purpose: Use) -> Result<Device> {
    let attempt = || -> Result<Device> {
        // Opening a pipe would hang.
        if !path.metadata()?.is_file() {
            bail!("it is not a regular file");
        }
        let file = File::options()
            .read(true)
            .write(purpose == Use::Writing)
            .open(path)?;
        match if purpose == Use::Writing {
            file.try_lock()
        } else {
            file.try_lock_shared()
        } {
            Err(TryLockError::WouldBlock) => bail!("it is locked: another vssd is using it"),
            other => other?,
        }
        Ok(Device::open_in(
            config,
            if purpose == Use::Writing {
                Box::new(file)
            } else {
                Box::new(Snapshot::of(file)?)
            },
        )?)
    };
    attempt().with_context(|| format!("cannot open the image {}", path.display()))
}

/// The configuration of a replay on the opened image. It warns of the image's policies that are not at hand.
pub(crate) fn config_of(image: &Device, config: Config) -> Config {
    let lacking = image
        .origin()
        .warnings
        .iter()
        .filter(|it| matches!(it, Warning::NotAtHand { .. }));
    lacking.for_each(|warning| log::warn!("{warning}"));
    image
        .settings()
        .values
        .iter()
        .fold(config, |config, (key, value)| config.set(key, value))
}

/// Without an image there, it checks that one can be made.
pub(crate) fn open_if_there(config: &Config, path: &Path) -> Result<Option<Device>> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => draft_beside(path)
            .map(|_| None)
            .with_context(|| format!("cannot create the image {}", path.display())),
        _ => open(config, path, Use::Writing).map(Some),
    }
}

/// The image gets its name only once it is whole and filled.
pub(crate) fn create(
    config: &Config,
    path: &Path,
    fill: impl FnOnce(&mut Device) -> Result<()>,
) -> Result<Device> {
    let attempt = || -> Result<Device> {
        let draft = draft_beside(path)?;
        draft.as_file().lock()?;
        let mut device = Device::create_in(config, Box::new(draft.as_file().try_clone()?))?;
        fill(&mut device)?;
        publish(draft, path).map(|()| device)
    };
    attempt().with_context(|| format!("cannot create the image {}", path.display()))
}

/// A new image that starts as a copy of another.
pub(crate) fn derive(
    config: &Config,
    original: &Path,
    path: &Path,
    fill: impl FnOnce(&mut Device) -> Result<()>,
) -> Result<Device> {
    let attempt = || -> Result<Device> {
        let draft = draft_beside(path)?;
        std::io::copy(&mut File::open(original)?, &mut draft.as_file())?;
        let mut device = open(config, draft.path(), Use::Writing)?;
        fill(&mut device)?;
        publish(draft, path).map(|()| device)
    };
    attempt().with_context(|| format!("cannot create the image {}", path.display()))
}

pub(crate) fn draft_beside(path: &Path) -> Result<NamedTempFile> {
    if path.symlink_metadata().is_ok() {
        bail!("it exists already, and is left as it is");
    }
    Ok(tempfile::Builder::new()
        .prefix(".vssd-")
        .tempfile_in(folder_of(path))?)
}

pub(crate) fn publish(draft: NamedTempFile, path: &Path) -> Result<()> {
    draft.as_file().sync_all()?;
    draft.persist_noclobber(path)?;
    Ok(File::open(folder_of(path))?.sync_all()?)
}
