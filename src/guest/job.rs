//! What one boot is to do.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::Result;

use super::{Filesystem, Layout, SwapDiscard, VirtualClock, tools};

#[derive(Clone)]
pub(crate) struct Job {
    pub layout: Layout,
    pub is_zoned: bool,
    /// Beside its zones.
    pub has_conventional_space: bool,
    pub mkfs_options: Vec<String>,
    pub mount_options: Vec<String>,
    /// Discard the filesystem's free space before the command.
    pub trim: bool,
    pub swap_discard: SwapDiscard,
    /// None is a shell.
    pub command: Vec<OsString>,
    pub variables: Vec<(String, String)>,
    /// None is the host's.
    pub clock: Option<VirtualClock>,
    /// The command is ended after this much of the guest's time.
    pub duration: Option<Duration>,
    /// A sync would hide what a power cut loses.
    pub syncs_at_marks: bool,
    /// The boots of a comparison all get the same input.
    pub repeats_input: bool,
    /// The command is run once for each drive that the watcher puts in place.
    pub checks_cuts: bool,
}

impl Job {
    pub fn require_tools(&self) -> Result<()> {
        if let Some(formatter) = self.layout.filesystem.map(Filesystem::formatter) {
            tools::find(&format!("mkfs.{}", formatter.name), formatter.package)?;
        }
        if self.layout.filesystem.is_some() || self.layout.swap {
            tools::find("blkid", "util-linux")?;
        }
        Ok(())
    }

    /// The command that formats the disk, without the device.
    pub fn mkfs(&self) -> Option<Vec<String>> {
        let formatter = self.layout.filesystem?.formatter();
        let options = formatter
            .on_zones
            .filter(|_| self.is_zoned)
            .unwrap_or(formatter.options);
        let mut words: Vec<String> = options.split(' ').map(String::from).collect();
        let mut given = self.mkfs_options.iter();
        while let Some(word) = given.next() {
            // mke2fs heeds only its last -E.
            match words
                .iter()
                .position(|known| known == "-E")
                .zip(word.strip_prefix("-E"))
            {
                Some((at, "")) => words[at + 1].extend(given.next().map(|more| format!(",{more}"))),
                Some((at, more)) => words[at + 1] += &format!(",{more}"),
                None => words.push(word.clone()),
            }
        }
        Some(
            [format!("mkfs.{}", formatter.name)]
                .into_iter()
                .chain(words)
                .collect(),
        )
    }
}
