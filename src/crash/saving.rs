//! Keeps the drive of a failure, so that the check can be repeated on it.

use super::{CrashTest, Cut, History};
use crate::files::image;
use crate::files::outputs::Files;
use crate::run::service::Plan;
use crate::util::process::as_typed;
use anyhow::{Context, Result};
use std::io::Write;
use std::path::{Path, PathBuf};
use vssd_model::device::Device;

fn beside(image: &Path) -> PathBuf {
    let mut path = image.as_os_str().to_owned();
    path.push(".acknowledged");
    path.into()
}

pub(crate) fn place_to_save(given: Option<&Path>, files: &mut Files) -> Result<PathBuf> {
    let is_free = |image: &PathBuf| {
        [image.clone(), beside(image)]
            .iter()
            .all(|path| path.symlink_metadata().is_err())
    };
    let numbered = || {
        (1u32..)
            .map(|number| PathBuf::from(format!("crash-{number}.vssd")))
            .find(is_free)
    };
    let image = std::path::absolute(
        given
            .map(Path::to_owned)
            .or_else(numbered)
            .unwrap_or_default(),
    )?;
    for path in [image.clone(), beside(&image)] {
        files.claim(&path)?;
        image::draft_beside(&path)
            .with_context(|| format!("cannot save a failure in {}; give --save", path.display()))?;
    }
    Ok(image)
}

impl CrashTest<'_> {
    /// Saves the disk and the output as the cut left them, and returns the command that checks them again.
    pub fn save(
        &self,
        plan: &Plan<'_>,
        history: &History,
        cut: &Cut,
        image: &Path,
    ) -> Result<String> {
        let fill = |device: &mut Device| history.rebuild(cut, device);
        match plan.image {
            Some(original) => image::derive(&plan.config, original, image, fill)?,
            None => image::create(&plan.config, image, fill)?,
        };
        std::fs::File::create_new(beside(image))?.write_all(history.journal.output_by(cut.time))?;
        let acknowledged = beside(image).display().to_string();
        let phase = format!("VSSD_PHASE={}", history.journal.phase_at(cut.time));
        let image = image.display().to_string();
        let start = ["vssd", "run", "--image", &image, "--snapshot"]
            .into_iter()
            .chain(self.flags.iter().map(String::as_str));
        if self.guest.root.is_none() {
            let file = format!("VSSD_ACKNOWLEDGED={acknowledged}");
            return Ok(as_typed(
                start.chain(["--", "env", &file, &phase, "sh", "-c", self.check]),
            ));
        }
        // A root has none of the host's files.
        let script = r#"export VSSD_ACKNOWLEDGED=/dev/shm/acknowledged "$0"; cat >$VSSD_ACKNOWLEDGED; exec sh -c "$1""#;
        let words = as_typed(start.chain(["--", "sh", "-c", script, &phase, self.check]));
        Ok(format!("{words} <{}", as_typed([acknowledged.as_str()])))
    }
}
