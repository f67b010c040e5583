//! Runs in the guest: makes the virtual SSD the command's `/`, as a container's runtime would.
//!
//! The command gets namespaces of its own for mounts and processes, in which no path leads to the host's files.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Gid, Pid, Uid};
use rustix::fs::CWD;
use rustix::mount::{
    MountFlags, MountPropagationFlags, MoveMountFlags, OpenTreeFlags, UnmountFlags, mount_change,
    move_mount, open_tree, unmount,
};
use signal_hook::consts::{SIGCHLD, SIGINT, SIGQUIT, SIGTERM};

use vssd_views::terminal::note;

const USUAL_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// It has `vssd-mark`, and a shell for a root that has none.
const OWN_PROGRAMS: &str = "/run/vssd/bin";
/// The mounts of the guest's first filesystem that lead to the host's files.
const LEFT_BEHIND: [&str; 4] = ["/root", "/host", "/scratch", "/proc"];
const KILLED_BY: i32 = 128;

pub(crate) struct Entry {
    pub command: Vec<OsString>,
    /// `USER` or `USER:GROUP`, each a name or a number.
    pub user: Option<String>,
    /// Each is `NAME=VALUE`.
    pub variables: Vec<String>,
    pub folder: PathBuf,
}

struct Account {
    user: Uid,
    group: Gid,
    groups: Vec<Gid>,
    home: String,
}

/// The fields of each line of the root's /etc/passwd or /etc/group.
fn table(path: &str) -> Vec<Vec<String>> {
    let bytes = std::fs::read(path).unwrap_or_default();
    let fields = |line: &str| Vec::from_iter(line.split(':').map(String::from));
    String::from_utf8_lossy(&bytes)
        .lines()
        .map(fields)
        .filter(|fields| fields.len() >= 4)
        .collect()
}

impl Account {
    /// A number needs no line in the tables. A group that is given takes the place of all the user's own.
    fn of(given: &str) -> Result<Self> {
        let (user, group) = given
            .split_once(':')
            .map_or((given, None), |(user, group)| (user, Some(group)));
        let (users, groups) = (table("/etc/passwd"), table("/etc/group"));
        let line = users.iter().find(|line| line[0] == user || line[2] == user);
        let id = line.map_or(user, |line| &line[2]).parse().ok();
        let group_id = match group {
            Some(name) => groups
                .iter()
                .find(|line| line[0] == name)
                .map_or(name, |line| &line[2]),
            None => line.map_or("0", |line| &line[3]),
        };
        let has_member =
            |members: &str| line.is_some_and(|line| members.split(',').any(|name| name == line[0]));
        let own = groups
            .iter()
            .filter(|line| group.is_none() && has_member(&line[3]));
        Ok(Self {
            user: Uid::from_raw(id.with_context(|| format!("the root has no user `{user}`"))?),
            group: Gid::from_raw(
                group_id
                    .parse()
                    .ok()
                    .with_context(|| format!("the root has no group `{group_id}`"))?,
            ),
            groups: own
                .filter_map(|line| line[2].parse().ok())
                .map(Gid::from_raw)
                .collect(),
            home: line
                .and_then(|line| line.get(5).cloned())
                .unwrap_or("/".into()),
        })
    }
}

fn change_root(disk: &Path, out: Option<PathBuf>) -> Result<()> {
    let copy = |place: &Path, flags: OpenTreeFlags| {
        open_tree(
            CWD,
            place,
            OpenTreeFlags::OPEN_TREE_CLONE | OpenTreeFlags::OPEN_TREE_CLOEXEC | flags,
        )
    };
    let (disk, mut kept) = (copy(disk, OpenTreeFlags::empty())?, Vec::new());
    for place in [Path::new("/dev"), Path::new("/sys")] {
        kept.push((place, copy(place, OpenTreeFlags::AT_RECURSIVE)?));
    }
    for place in [Path::new("/run/vssd")].into_iter().chain(out.as_deref()) {
        kept.push((place, copy(place, OpenTreeFlags::empty())?));
    }

    // This leaves the chroot into the host's files, so that those can be unmounted.
    setns(
        std::fs::File::open("/proc/1/ns/mnt")?,
        CloneFlags::CLONE_NEWNS,
    )?;
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWPID)?;
    mount_change(
        "/",
        MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
    )?;
    LEFT_BEHIND
        .iter()
        .try_for_each(|place| unmount(*place, UnmountFlags::DETACH))?;
    move_mount(&disk, "", CWD, "/", MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH)?;
    nix::unistd::fchdir(&disk)?;
    nix::unistd::chroot(".")?;
    for (place, mount) in kept {
        std::fs::create_dir_all(place)?;
        let flags = MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH | MoveMountFlags::MOVE_MOUNT_T_SYMLINKS;
        move_mount(mount, "", CWD, place, flags)?;
    }
    Ok(())
}

/// The first process of a namespace ignores a signal that it has no handler for, so it is killed instead.
fn wait_for(mut child: Child, mut signals: signal_hook::iterator::Signals) -> Result<u8> {
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status
                .code()
                .or(status.signal().map(|it| KILLED_BY + it))
                .unwrap_or(0) as u8);
        }
        if signals.wait().any(|signal| signal == SIGTERM) {
            let status = procfs::process::Process::new(1).and_then(|first| first.status());
            if status.is_ok_and(|it| (it.sigcgt | it.sigblk) >> (SIGTERM - 1) & 1 == 0) {
                kill(Pid::from_raw(child.id() as i32), Signal::SIGKILL)?;
            }
        }
    }
}

impl Entry {
    /// Returns the exit code.
    pub fn run(&self) -> Result<u8> {
        let disk = std::env::var_os("VSSD_MOUNT")
            .context("this runs only in a guest of `vssd run --root`")?;
        change_root(disk.as_ref(), std::env::var_os("VSSD_OUT").map(Into::into))
            .context("cannot enter the root")?;
        let Account {
            user,
            group,
            groups,
            home,
        } = Account::of(self.user.as_deref().unwrap_or("0"))?;
        // It may open them again as /dev/stdout and the like.
        std::os::unix::fs::fchown(io::stdin(), Some(user.as_raw()), None).ok();
        std::os::unix::fs::fchown(io::stdout(), Some(user.as_raw()), None).ok();
        std::os::unix::fs::fchown(io::stderr(), Some(user.as_raw()), None).ok();

        let (program, arguments) = self.command.split_first().context("there is no command")?;
        let variables = || {
            self.variables
                .iter()
                .filter_map(|pair| pair.split_once('='))
        };
        let path = variables()
            .rfind(|pair| pair.0 == "PATH")
            .map_or(USUAL_PATH, |pair| pair.1);
        let is_ours = |(name, _): &(OsString, OsString)| {
            name.as_encoded_bytes().starts_with(b"VSSD_") || name == "TERM"
        };
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(&self.folder)
            .env_clear();
        command
            .env("HOME", home)
            .envs(std::env::vars_os().filter(is_ours))
            .envs(variables());
        command
            .env("PATH", format!("{path}:{OWN_PROGRAMS}"))
            .env("VSSD_MOUNT", "/");
        // SAFETY: the closure only makes system calls, and this program has no other thread.
        unsafe {
            command.pre_exec(move || {
                rustix::mount::mount("proc", "/proc", "proc", MountFlags::empty(), None)?;
                nix::unistd::setgroups(&groups)?;
                nix::unistd::setgid(group)?;
                Ok(nix::unistd::setuid(user)?)
            })
        };

        // The terminal's keys are for the command.
        let signals = signal_hook::iterator::Signals::new([SIGCHLD, SIGTERM, SIGINT, SIGQUIT])?;
        match command.spawn() {
            Ok(child) => wait_for(child, signals),
            Err(cause) => {
                note(format_args!(
                    "error: cannot run {} in the root: {cause}",
                    program.display()
                ));
                Ok(if cause.kind() == ErrorKind::NotFound {
                    127
                } else {
                    126
                })
            }
        }
    }
}
