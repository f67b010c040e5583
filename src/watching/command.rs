//! The command for whose time a watch lasts.

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A command that has been asked to end is killed after this long.
const GRACE: Duration = Duration::from_secs(10);
const KILLED_BY: i32 = 128;

pub(super) struct Command {
    child: Child,
    pub asked_to_end: Option<Instant>,
}

impl Command {
    pub fn start(program: &OsString, arguments: &[OsString]) -> Result<Self> {
        let child = std::process::Command::new(program).args(arguments).spawn();
        Ok(Self {
            child: child.with_context(|| format!("cannot run {}", program.display()))?,
            asked_to_end: None,
        })
    }

    /// None while it runs. One that was asked to end has not failed by that.
    pub fn exit_code(&mut self, must_end: bool) -> Result<Option<u8>> {
        if let Some(status) = self.child.try_wait()? {
            let code = status.code().or(status.signal().map(|it| KILLED_BY + it));
            return Ok(Some(
                code.filter(|_| self.asked_to_end.is_none()).unwrap_or(0) as u8,
            ));
        }
        match self.asked_to_end {
            None if must_end => {
                kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM)?;
                self.asked_to_end = Some(Instant::now());
            }
            Some(since) if since.elapsed() > GRACE => self.child.kill()?,
            _ => {}
        }
        Ok(None)
    }
}
