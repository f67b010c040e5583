//! Runs one check to its end, with all that it has started, and passes its output on.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

const KILLED_BY: i32 = 128;

pub(super) struct Output {
    port: File,
    /// Since the host was last told.
    bytes: u64,
}

/// This process adopts the orphans of its children.
fn kill_orphans() {
    while waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok() {
        let all = procfs::process::all_processes().into_iter().flatten();
        for process in all.filter_map(|process| process.ok()?.stat().ok()) {
            if process.ppid == Pid::this().as_raw() {
                kill(Pid::from_raw(process.pid), Signal::SIGKILL).ok();
                waitpid(Pid::from_raw(process.pid), None).ok();
            }
        }
    }
}

impl Output {
    pub fn new(port: File) -> Self {
        Self { port, bytes: 0 }
    }

    pub fn take_count(&mut self) -> u64 {
        std::mem::take(&mut self.bytes)
    }

    fn pass_on(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.bytes += bytes.len() as u64;
        self.port.write_all(bytes)
    }

    pub fn say(&mut self, line: &str) -> io::Result<()> {
        self.pass_on(format!("{line}\n").as_bytes())
    }

    /// Returns the exit code.
    pub fn run(&mut self, mut command: Command) -> Result<u8> {
        // A port can be opened only once, so the command gets a pipe, which any user can open again as /dev/stdout.
        let (mut reader, writer) = io::pipe()?;
        rustix::fs::fchmod(&writer, rustix::fs::Mode::from_raw_mode(0o666))?;
        command.stdin(Stdio::null()).process_group(0);
        let child = command.stdout(writer.try_clone()?).stderr(writer).spawn();
        let mut child = child.with_context(|| format!("cannot run {:?}", command.get_program()))?;
        drop(command);

        let status = std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut bytes = [0; 4096];
                while let Ok(length @ 1..) = reader.read(&mut bytes) {
                    self.pass_on(&bytes[..length]).ok();
                }
            });
            child.wait().inspect(|_| kill_orphans())
        })?;
        let signal = status.signal().map(|number| KILLED_BY + number);
        Ok(status.code().or(signal).unwrap_or(1) as u8)
    }
}
