//! Keeps the drive of a failure, so that the check can be repeated on it.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::CrashTest;
use super::checks::own_check;
use super::crew::Workshop;
use super::runs::Trial;
use crate::files::image;
use crate::files::outputs::Files;
use crate::util::process::as_typed;
use vssd_model::device::Device;

/// What the user's check and what vssd's own needs beside the drive.
const ACKNOWLEDGED: &str = "acknowledged";
const EXPECTED: &str = "expected";

pub(super) struct Saved {
    pub image: PathBuf,
    pub command: String,
}

fn with_its_files(image: &Path) -> [PathBuf; 3] {
    [
        image.into(),
        beside(image, ACKNOWLEDGED),
        beside(image, EXPECTED),
    ]
}

fn beside(image: &Path, ending: &str) -> PathBuf {
    let mut path = image.as_os_str().to_owned();
    path.push(format!(".{ending}"));
    path.into()
}

/// The first `NAME-N.vssd` that is free.
fn numbered(given: Option<&Path>, from: u32) -> PathBuf {
    let given = given.unwrap_or(Path::new("crash.vssd"));
    let path = |number: u32| {
        let mut name = given.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}"));
        given
            .extension()
            .inspect(|it| name.extend([".".as_ref(), *it]));
        given.with_file_name(name)
    };
    let is_free = |image: &PathBuf| {
        with_its_files(image)
            .iter()
            .all(|it| it.symlink_metadata().is_err())
    };
    (from..).map(path).find(is_free).unwrap_or_default()
}

/// Fails now, and not after the test, if the first drive could not be saved.
pub(crate) fn check_place_to_save(given: Option<&Path>, files: &mut Files) -> Result<()> {
    for path in with_its_files(&std::path::absolute(
        given.map_or_else(|| numbered(None, 1), Path::to_owned),
    )?) {
        files.claim(&path)?;
        image::draft_beside(&path)
            .with_context(|| format!("cannot save a failure in {}; give --save", path.display()))?;
    }
    Ok(())
}

impl CrashTest<'_> {
    /// Saves the disk as the cut left it, with what its check needs.
    pub(super) fn save(&self, workshop: &Workshop, trial: &Trial, is_first: bool) -> Result<Saved> {
        let image = std::path::absolute(match self.save {
            Some(given) if is_first => given.to_owned(),
            given => numbered(given, if given.is_some() { 2 } else { 1 }),
        })?;
        let fill = |device: &mut Device| trial.run.disks.rebuild(&trial.cut, device);
        match &workshop.image {
            Some(original) => image::derive(&workshop.config, original, &image, fill)?,
            None => image::create(&workshop.config, &image, fill)?,
        };
        let keep = |ending: &str, bytes: &[u8]| -> Result<String> {
            std::fs::File::create_new(beside(&image, ending))?.write_all(bytes)?;
            Ok(beside(&image, ending).display().to_string())
        };

        let shown = image.display().to_string();
        let start = ["vssd", "run", "--image", &shown, "--snapshot"];
        let with = |words: &[&str]| {
            let flags = self.flags.iter().map(String::as_str);
            as_typed(
                start
                    .into_iter()
                    .chain(flags)
                    .chain(["--"])
                    .chain(words.iter().copied()),
            )
        };
        let phase = format!("VSSD_PHASE={}", trial.phase());
        let command = match (self.check, self.guest.fs) {
            (None, filesystem) => {
                let check = own_check(trial, filesystem.context("there is no filesystem")?);
                let expected = keep(EXPECTED, &serde_json::to_vec_pretty(&check)?)?;
                with(&[
                    &std::env::current_exe()?.to_string_lossy(),
                    "check-again",
                    &expected,
                ])
            }
            (Some(check), _) if self.guest.root.is_none() => {
                let file = format!(
                    "VSSD_ACKNOWLEDGED={}",
                    keep(ACKNOWLEDGED, trial.acknowledged())?
                );
                with(&["env", &file, &phase, "sh", "-c", check])
            }
            // A root has none of the host's files.
            (Some(check), _) => {
                let script = r#"export VSSD_ACKNOWLEDGED=/dev/shm/acknowledged "$0"; cat >$VSSD_ACKNOWLEDGED; exec sh -c "$1""#;
                let file = keep(ACKNOWLEDGED, trial.acknowledged())?;
                format!(
                    "{} <{}",
                    with(&["sh", "-c", script, &phase, check]),
                    as_typed([file.as_str()])
                )
            }
        };
        Ok(Saved { image, command })
    }
}
