//! The guest's first filesystem: busybox, the boot modules, our scripts, and the job to do.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};

use super::{FileTags, Guest, helper, modules, tools};

const SCRIPTS: [(&str, &str); 3] = [
    ("init", include_str!("../../guest-scripts/init")),
    ("vssd/host-root.sh", include_str!("../../guest-scripts/host-root.sh")),
    ("vssd/disk.sh", include_str!("../../guest-scripts/disk.sh")),
];

/// These would point the guest at what is read-only or absent there.
const NOT_PASSED_ON: [&str; 8] =
    ["TMPDIR", "PWD", "OLDPWD", "PATH", "VSSD_DISK", "VSSD_SWAP", "VSSD_MOUNT", "VSSD_OUT"];

struct Archive {
    file: BufWriter<File>,
    entries: u32,
}

impl Archive {
    fn add(&mut self, name: &str, mode: u32, content: &[u8]) -> Result<()> {
        self.entries += 1;
        let mut entry =
            cpio::NewcBuilder::new(name).ino(self.entries).mode(mode).write(&mut self.file, content.len().try_into()?);
        entry.write_all(content)?;
        Ok(entry.finish().map(drop)?)
    }

    fn file(&mut self, name: &str, content: &[u8]) -> Result<()> {
        self.add(name, libc::S_IFREG | 0o755, content)
    }

    fn copy(&mut self, name: &str, from: &Path) -> Result<()> {
        self.file(name, &std::fs::read(from).with_context(|| format!("cannot read {}", from.display()))?)
    }
}

/// A shell script, built from bytes because arguments and paths need not be text.
#[derive(Default)]
struct Script(Vec<u8>);

impl Script {
    fn line<Word: AsRef<OsStr>>(&mut self, start: &str, words: impl IntoIterator<Item = Word>) -> Result<()> {
        let words: Vec<Word> = words.into_iter().collect();
        let quoted = shlex::bytes::try_join(words.iter().map(|word| word.as_ref().as_bytes()))?;
        self.0.extend([start.as_bytes(), &quoted, b"\n"].concat());
        Ok(())
    }

    fn assign(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<()> {
        self.line(&format!("{name}="), [value])
    }
}

pub(super) fn build(path: &Path, guest: &Guest, command: &[OsString], terminal: Option<(u16, u16)>) -> Result<()> {
    let mut archive = Archive { file: BufWriter::new(File::create(path)?), entries: 0 };
    for folder in ["bin", "vssd", "vssd/modules"] {
        archive.add(folder, libc::S_IFDIR | 0o755, &[])?;
    }
    archive.copy("bin/busybox", &guest.busybox)?;
    for (name, script) in SCRIPTS {
        archive.file(name, script.as_bytes())?;
    }
    for (position, module) in
        guest.kernel.modules.as_deref().map(modules::for_boot).transpose()?.iter().flatten().enumerate()
    {
        archive.file(&format!("vssd/modules/{position:02}-{}.ko", modules::name(module)), &modules::read(module)?)?;
    }
    if let Some(table) = guest.options.layout.partition_table() {
        archive.file("vssd/partition-table", &table)?;
    }
    for product in guest.helper.iter().flat_map(|folder| helper::PRODUCTS.map(|name| (name, folder.join(name)))) {
        archive.copy(&format!("vssd/{}", product.0), &product.1)?;
    }
    archive.file("vssd/job", &job(guest, terminal)?.0)?;
    archive.file("vssd/command", &command_script(guest, command)?.0)?;
    Ok(cpio::newc::trailer(archive.file)?.flush()?)
}

/// The variables that init reads.
fn job(guest: &Guest, terminal: Option<(u16, u16)>) -> Result<Script> {
    let mut job = Script::default();
    let (options, none) = (&guest.options, Path::new(""));
    let formatter = options.layout.filesystem.map(|filesystem| filesystem.formatter());
    job.assign("RELEASE", &guest.kernel.release)?;
    job.assign("MODULES", guest.kernel.modules.as_deref().unwrap_or(none))?;
    job.assign("HOST_PATH", tools::search_path())?;
    job.assign("FOLDER", &guest.folder)?;
    job.assign("OUT", options.out.as_deref().unwrap_or(none))?;
    job.assign("FILESYSTEM", formatter.as_ref().map_or("", |formatter| formatter.name))?;
    job.assign("MKFS_OPTIONS", formatter.as_ref().map_or("", |formatter| formatter.options))?;
    job.assign("SERIAL", options.serial.to_string())?;
    job.assign("SWAP", if options.layout.swap { "yes" } else { "" })?;
    job.assign("SWAP_HINTS", if options.swap_hints { "yes" } else { "" })?;
    job.assign("FILE_TAGS", if options.file_tags != FileTags::Off && guest.helper.is_some() { "yes" } else { "" })?;
    job.assign("TERMINAL", terminal.map(|(columns, rows)| format!("cols {columns} rows {rows}")).unwrap_or_default())?;
    Ok(job)
}

/// Runs under the host's own /bin/sh: busybox's would put its applets before the host's programs.
fn command_script(guest: &Guest, command: &[OsString]) -> Result<Script> {
    let mut script = Script::default();
    let is_name = |name: &&str| {
        name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
            && name.starts_with(|first: char| !first.is_ascii_digit())
    };
    for (name, value) in std::env::vars_os() {
        if let Some(name) = name.to_str().filter(is_name).filter(|name| !NOT_PASSED_ON.contains(name)) {
            // With `command`, a name that the shell keeps for itself does not end the script.
            script.line(&format!("command export 2>/dev/null {name}="), [value])?;
        }
    }
    script.assign("export PATH", tools::search_path())?;
    script.line("cd ", [&guest.folder])?;
    match command {
        [] => script.line("exec ", [if Path::new("/bin/bash").exists() { "/bin/bash" } else { "/bin/sh" }])?,
        _ => script.line("exec ", command)?,
    }
    Ok(script)
}
