//! The guest's first filesystem: busybox, the boot modules, our scripts, and the job to do.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::{CrashRole, FileTags, Filesystem, Guest, Job, helper, modules, tools};
use crate::root::Root;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::device::LARGE_BLOCK;
use vssd_model::util::choice::Choice;
use vssd_serve::Interface;

macro_rules! scripts {
    ($($name:literal),*) => { [$((concat!("vssd/", $name), include_str!(concat!("../../guest-scripts/", $name)))),*] };
}

pub(super) const SCRIPTS: [(&str, &str); 8] = scripts!(
    "init",
    "host-root.sh",
    "disk.sh",
    "own-root.sh",
    "running.sh",
    "memory.sh",
    "crash-test.sh",
    "vssd-mark"
);
/// These would point the guest at what is read-only or absent there.
const NOT_PASSED_ON: [&str; 11] = [
    "TMPDIR",
    "PWD",
    "OLDPWD",
    "PATH",
    "VSSD_DISK",
    "VSSD_CONVENTIONAL",
    "VSSD_SWAP",
    "VSSD_MOUNT",
    "VSSD_OUT",
    "VSSD_ACKNOWLEDGED",
    "VSSD_PHASE",
];

struct Archive {
    file: BufWriter<File>,
    entries: u32,
}

impl Archive {
    fn add(&mut self, name: &str, mode: u32, content: &[u8]) -> Result<()> {
        self.entries += 1;
        let mut entry = cpio::NewcBuilder::new(name)
            .ino(self.entries)
            .mode(mode)
            .write(&mut self.file, content.len().try_into()?);
        entry.write_all(content)?;
        Ok(entry.finish().map(drop)?)
    }

    fn file(&mut self, name: &str, content: &[u8]) -> Result<()> {
        self.add(name, libc::S_IFREG | 0o755, content)
    }

    fn copy(&mut self, name: &str, from: &Path) -> Result<()> {
        self.file(
            name,
            &std::fs::read(from).with_context(|| format!("cannot read {}", from.display()))?,
        )
    }
}

/// A shell script, built from bytes because arguments and paths need not be text.
#[derive(Default)]
struct Script(Vec<u8>);

impl Script {
    fn line<Word: AsRef<OsStr>>(
        &mut self,
        start: &str,
        words: impl IntoIterator<Item = Word>,
    ) -> Result<()> {
        let words: Vec<Word> = words.into_iter().collect();
        let quoted = shlex::bytes::try_join(words.iter().map(|word| word.as_ref().as_bytes()))?;
        self.0.extend([start.as_bytes(), &quoted, b"\n"].concat());
        Ok(())
    }

    fn assign(&mut self, name: &str, value: impl AsRef<OsStr>) -> Result<()> {
        self.line(&format!("{name}="), [value])
    }

    /// The shell has no lists, so this makes a function that calls its argument with the words of each row.
    fn list<Word: AsRef<OsStr>>(
        &mut self,
        name: &str,
        rows: impl IntoIterator<Item = Vec<Word>>,
    ) -> Result<()> {
        self.0.extend(format!("{name}() {{ :\n").bytes());
        rows.into_iter()
            .try_for_each(|row| self.line("\"$1\" ", row))?;
        self.0.extend(b"}\n");
        Ok(())
    }
}

/// It holds the caller's environment, so it is a file in memory, which nothing can leave behind.
pub(super) fn build(guest: &Guest, job: &Job, terminal: Option<(u16, u16)>) -> Result<File> {
    let mut archive = Archive {
        file: BufWriter::new(memfd_create("initramfs", MFdFlags::MFD_CLOEXEC)?.into()),
        entries: 0,
    };
    for folder in ["bin", "vssd", "vssd/modules"] {
        archive.add(folder, libc::S_IFDIR | 0o755, &[])?;
    }
    archive.add("init", libc::S_IFLNK | 0o777, b"vssd/init")?;
    archive.copy("bin/busybox", &guest.busybox)?;
    for (name, script) in SCRIPTS {
        archive.file(name, script.as_bytes())?;
    }

    let for_boot = |folder: &Path| modules::for_boot(folder, guest.interface);
    let needed = guest.kernel.modules.as_deref().map(for_boot).transpose()?;
    for (position, module) in needed.iter().flatten().enumerate() {
        archive.file(
            &format!("vssd/modules/{position:02}-{}.ko", modules::name(module)),
            &modules::read(module)?,
        )?;
    }

    // An NVMe drive may have been formatted with either size.
    for block_size in [SECTOR_SIZE, LARGE_BLOCK] {
        if let Some(table) = job.layout.partition_table(block_size) {
            archive.file(&format!("vssd/partition-table-{block_size}"), &table)?;
        }
    }
    if let Some(folder) = &guest.helper {
        for name in helper::products_for(job) {
            archive.copy(&format!("vssd/{name}"), &folder.join(name))?;
        }
    }
    archive.file("vssd/job", &variables(guest, job, terminal)?.0)?;
    let command = match &job.options.opened_root {
        Some(root) => entry_script(root, job)?,
        None => command_script(guest, job)?,
    };
    archive.file("vssd/command", &command.0)?;
    Ok(cpio::newc::trailer(archive.file)?.into_inner()?)
}

/// The variables that init reads.
fn variables(guest: &Guest, job: &Job, terminal: Option<(u16, u16)>) -> Result<Script> {
    let (mut script, options, none) = (Script::default(), &job.options, Path::new(""));
    script.assign("RELEASE", &guest.kernel.release)?;
    script.assign("MODULES", guest.kernel.modules.as_deref().unwrap_or(none))?;
    script.assign("HOST_PATH", tools::search_path())?;
    script.assign("FOLDER", &guest.folder)?;
    script.assign("PRIVATE", guest.scratch.path().canonicalize()?)?;
    script.assign("OUT", guest.out.as_deref().unwrap_or(none))?;
    let owner = (job.user.as_ref()).map(|user| format!("{}:{}", user.uid, user.gid));
    script.assign("OWNER", owner.unwrap_or_default())?;
    script.assign(
        "FILESYSTEM",
        job.layout.filesystem.map_or("", Filesystem::name),
    )?;
    script.assign("MOUNT_OPTIONS", job.mount_options())?;
    script.assign(
        "SWAP_DISCARD",
        options.swap_discard.mode().unwrap_or_default(),
    )?;
    let date = job.clock.map(|clock| clock.date().to_string());
    script.assign("VIRTUAL_DATE", date.unwrap_or_default())?;
    let duration = options.duration.map(|span| span.as_secs_f64().to_string());
    script.assign("DURATION", duration.unwrap_or_default())?;
    script.assign("CRASH_ROLE", job.crash_role.map_or("", <&str>::from))?;
    script.assign("SERIAL", guest.serial.to_string())?;
    let size = terminal.map(|(columns, rows)| format!("cols {columns} rows {rows}"));
    script.assign("TERMINAL", size.unwrap_or_default())?;

    let root = options.opened_root.as_deref();
    let lack_of_room = root.map(|root| job.layout.lack_of_room_for(root.size()));
    script.assign("LACK_OF_ROOM", lack_of_room.unwrap_or_default())?;
    let emulators = root.iter().flat_map(|root| &root.emulators);
    script.list(
        "for_each_emulator",
        emulators.map(|it| vec![it.registration(&format!("/host{}", it.program.display()))]),
    )?;

    for (name, is_set) in [
        ("OWN_ROOT", root.is_some()),
        ("NVME", guest.interface == Interface::Nvme),
        ("ZONED", job.is_zoned),
        ("HAS_CONVENTIONAL", job.has_conventional_space),
        ("SWAP", job.layout.swap),
        ("SWAP_HINTS", guest.help.swap_hints),
        ("FILE_TAGS", guest.help.file_tags != FileTags::Off),
        ("LIFETIMES", guest.help.file_tags == FileTags::Lifetimes),
        ("BY_FILE", guest.logs_files()),
        ("NEEDS_HELPER", guest.help.is_needed),
        ("TRIM", options.trim),
        ("SYNCS_AT_MARKS", job.syncs_at_marks),
    ] {
        script.assign(name, if is_set { "yes" } else { "" })?;
    }

    let each = |folders: &[PathBuf]| Vec::from_iter(folders.chunks(1).map(<[_]>::to_vec));
    script.list("with_mkfs", job.mkfs())?;
    let modules = options.module.iter();
    script.list(
        "for_each_module",
        modules.map(|words| words.split_whitespace().collect()),
    )?;
    script.list("for_each_writable", each(&options.writable))?;
    script.list("for_each_on_disk", each(&options.on_disk))?;
    Ok(script)
}

/// In a guest that checks cuts, this program itself comes before the command, and runs it once for each.
fn checker(job: &Job) -> Result<Vec<OsString>> {
    Ok(match job.crash_role {
        Some(CrashRole::Checks) => vec![
            std::env::current_exe()?.into(),
            "check-cuts".into(),
            "--".into(),
        ],
        _ => Vec::new(),
    })
}

/// This program itself takes the command into its root, which may have no shell.
fn entry_script(root: &Root, job: &Job) -> Result<Script> {
    let mut words = checker(job)?;
    words.extend([std::env::current_exe()?.into(), "enter".into()]);
    let user = job.options.user.as_ref().or(root.user.as_ref());
    words.extend(user.map(|user| format!("--user={user}").into()));
    let given = job
        .options
        .variables
        .iter()
        .map(|(name, value)| format!("{name}={value}"));
    words.extend(
        (root.variables.iter().cloned().chain(given))
            .map(|pair| format!("--variables={pair}").into()),
    );
    words.extend(["--folder".into(), root.folder.clone().into(), "--".into()]);
    words.extend(
        job.command
            .iter()
            .cloned()
            .chain(job.command.is_empty().then(|| "sh".into())),
    );

    let mut script = Script::default();
    script.line("exec ", words)?;
    Ok(script)
}

/// Runs under the host's own /bin/sh: busybox's would put its applets before the host's programs.
fn command_script(guest: &Guest, job: &Job) -> Result<Script> {
    let mut script = Script::default();
    for (name, value) in std::env::vars_os() {
        if let Some(name) = name
            .to_str()
            .filter(|name| is_variable(name) && !NOT_PASSED_ON.contains(name))
        {
            // With `command`, a name that the shell keeps for itself does not end the script.
            script.line(&format!("command export 2>/dev/null {name}="), [value])?;
        }
    }
    script.assign("export PATH", tools::search_path())?;

    let mut start = checker(job)?;
    if let Some(user) = &job.user {
        script.assign("export HOME", &user.dir)?;
        ["export USER", "export LOGNAME"]
            .iter()
            .try_for_each(|name| script.assign(name, &user.name))?;
        let setpriv = tools::find("setpriv", "util-linux")?;
        let ids = [
            format!("--reuid={}", user.uid),
            format!("--regid={}", user.gid),
            "--init-groups".into(),
            "--".into(),
        ];
        start.push(setpriv.into());
        start.extend(ids.map(OsString::from));
    }

    job.options
        .variables
        .iter()
        .try_for_each(|(name, value)| script.assign(&format!("export {name}"), value))?;
    script.0.extend(b"PATH=$PATH:/run/vssd/bin\n");
    script.line("cd ", [&guest.folder])?;

    let has_bash = Path::new("/bin/bash").exists();
    let shell = if has_bash { "/bin/bash" } else { "/bin/sh" };
    start.extend(job.command.iter().cloned());
    start.extend(job.command.is_empty().then(|| shell.into()));
    script.line("exec ", start)?;
    Ok(script)
}

pub(crate) fn is_variable(name: &str) -> bool {
    name.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && name.starts_with(|first: char| !first.is_ascii_digit())
}
