//! vssd's own check: each replaced file is whole, in its old form or its new, and the filesystem passes its fsck.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::mounting::Disk;
use super::running::Output;
use super::{Contents, EncodedPath, Expected, MOST_INDICES, OwnCheck, Verdict};
use crate::guest::Filesystem;
use vssd_model::util::text::of_name;
use vssd_views::text::counted;

/// A file's size and CRC-32.
type Found = io::Result<(u64, u32)>;

fn read(path: &Path) -> Found {
    if !path.symlink_metadata()?.is_file() {
        return Err(io::Error::other("it is no regular file"));
    }
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    let (mut size, mut sum) = (0, crc32fast::Hasher::new());
    while let bytes @ [_, ..] = file.fill_buf()? {
        let length = bytes.len();
        sum.update(bytes);
        size += length as u64;
        file.consume(length);
    }
    Ok((size, sum.finalize()))
}

impl Contents {
    fn are(self, found: &Found) -> bool {
        found.as_ref().is_ok_and(|&(size, crc32)| {
            self.size.map_or(size > 0, |wanted| wanted == size)
                && self.crc32.is_none_or(|wanted| wanted == crc32)
        })
    }
}

fn shown(path: &EncodedPath) -> String {
    format!("`{}`", of_name(path.path().as_os_str().as_bytes()))
}

fn complaint(expected: &Expected, found: &BTreeMap<&EncodedPath, Found>) -> String {
    let places: BTreeMap<_, _> = (expected.versions.iter())
        .map(|(place, _)| (place, &found[place]))
        .collect();
    let state = |(place, found): (&EncodedPath, &Found)| match found {
        Ok((0, _)) => format!("{} is empty", shown(place)),
        Ok((size, _)) => format!(
            "{} has {} that are neither",
            shown(place),
            counted(*size, "byte")
        ),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            format!("{} is missing", shown(place))
        }
        Err(cause) => format!("{} cannot be read: {cause}", shown(place)),
    };
    let states = Vec::from_iter(places.into_iter().take(4).map(state)).join(", and ");
    format!(
        "neither the old {} nor the new one is whole: {states}",
        shown(&expected.file)
    )
}

/// FAT notes in its first sector that it is mounted. Every power cut leaves that mark, and its fsck calls it an error.
fn clear_mark_of_use(device: &Path) -> io::Result<()> {
    let (disk, mut sector) = (
        File::options().read(true).write(true).open(device)?,
        [0; 512],
    );
    disk.read_exact_at(&mut sector, 0)?;
    let is_fat32 = sector[22..24] == [0, 0];
    sector[if is_fat32 { 65 } else { 37 }] &= !1;
    disk.write_all_at(&sector, 0)
}

impl OwnCheck {
    /// The disk is mounted at first, and not afterwards.
    pub(super) fn run(&self, disk: &Disk, output: &mut Output) -> Result<Verdict> {
        let (mut found, mut broken) = (BTreeMap::new(), Vec::new());
        for (index, expected) in self.expected.iter().enumerate() {
            let is_whole = expected.versions.iter().any(|(place, contents)| {
                contents
                    .are((found.entry(place)).or_insert_with(|| read(&place.within(&disk.place))))
            });
            if !is_whole && broken.len() < MOST_INDICES {
                output.say(&complaint(expected, &found))?;
                broken.push(index);
            }
        }
        // The mount has replayed the journal, which an fsck that may not write could not.
        disk.unmount();
        if !broken.is_empty() {
            return Ok(Verdict::NotWhole(broken));
        }
        if self.filesystem == Filesystem::Vfat {
            clear_mark_of_use(&disk.device)?;
        }
        let words = self.filesystem.fsck();
        let mut fsck = Command::new(words[0]);
        fsck.args(&words[1..]).arg(&disk.device);
        Ok(match output.run(fsck)? {
            0 => Verdict::Whole,
            code => Verdict::Damaged(code),
        })
    }
}

/// Repeats a saved check on the disk of `vssd run`, and returns the exit code.
pub(crate) fn check_again(saved: &Path) -> Result<u8> {
    let attempt = || -> Result<OwnCheck> { Ok(serde_json::from_slice(&std::fs::read(saved)?)?) };
    let check = attempt().with_context(|| format!("cannot read {}", saved.display()))?;
    let mut output = Output::new(io::stdout().as_fd().try_clone_to_owned()?.into());
    Ok(u8::from(
        check.run(&Disk::mounted()?, &mut output)? != Verdict::Whole,
    ))
}
