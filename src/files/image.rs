//! Finding, locking and creating the file behind `--image`.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::files::draft::{self, Draft};
use crate::util::process::path_of;
use vssd_model::config::real_capacity;
use vssd_model::config::{Config, Warning};
use vssd_model::device::Device;
use vssd_model::nand::image::Snapshot;
use vssd_model::nand::keys::REAL_CAPACITY;
use vssd_views::terminal::note;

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
    let settings = image.settings();
    let config =
        (settings.values.iter()).fold(config, |config, (key, value)| config.set(key, value));
    // An image may be larger than its profile's real drive.
    match settings.get(REAL_CAPACITY) {
        0 => config,
        _ => config.set(REAL_CAPACITY.text(), real_capacity(settings)),
    }
}

/// Without an image there, it checks that one can be made.
pub(crate) fn exists(path: &Path) -> Result<bool> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => draft_beside(path)
            .map(|_| false)
            .with_context(|| format!("cannot create the image {}", path.display())),
        _ => Ok(true),
    }
}

/// A trace has no data, so its writes are zeroes. They reach the file only if that holds nothing else.
pub(crate) fn open_for_replay(config: &Config, path: &Path) -> Result<Device> {
    let is_blank = |device: &Device| device.is_blank(&(0..device.info().size));
    let snapshot = open(config, path, Use::Snapshot)?;
    if !is_blank(&snapshot) {
        note(format_args!(
            "{} holds data, so the replay starts from it and leaves the file as it is",
            path.display()
        ));
        return Ok(snapshot);
    }
    drop(snapshot);
    Some(open(config, path, Use::Writing)?)
        .filter(is_blank)
        .with_context(|| format!("another vssd has just written to {}", path.display()))
}

/// The image gets its name only once it is whole and filled.
pub(crate) fn create(
    config: &Config,
    path: &Path,
    fill: impl FnOnce(&mut Device) -> Result<()>,
) -> Result<Device> {
    let attempt = || -> Result<Device> {
        let draft = draft_beside(path)?;
        draft.file.lock()?;
        let mut device = Device::create_in(config, Box::new(draft.file.try_clone()?))?;
        fill(&mut device)?;
        Ok(draft.publish().map(|()| device)?)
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
        std::io::copy(&mut File::open(original)?, &mut &draft.file)?;
        let mut device = open(config, &path_of(&draft.file), Use::Writing)?;
        fill(&mut device)?;
        Ok(draft.publish().map(|()| device)?)
    };
    attempt().with_context(|| format!("cannot create the image {}", path.display()))
}

pub(crate) fn draft_beside(path: &Path) -> Result<Draft> {
    if path.symlink_metadata().is_ok() {
        bail!("it exists already, and is left as it is");
    }
    Ok(Draft::new(path, draft::PRIVATE)?)
}
