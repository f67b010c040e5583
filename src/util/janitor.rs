//! A clean-up that happens even if this process is killed. A shell waits for the end of a pipe, and then does it.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// Its owner cleans up by itself in every other case, and then drops it.
pub(crate) struct Janitor(io::PipeWriter);

impl Janitor {
    /// The script gets the arguments as `$1` and so on.
    pub fn start(script: &str, arguments: &[&OsStr]) -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        // It is no child of ours and has a group of its own, so it outlives whoever kills all of those.
        let script =
            format!("trap '' HUP INT QUIT TERM; exec 3<&0; read -r _ <&3 || {{ {script}; }} &");
        Command::new("/bin/sh")
            .args(["-c", &script, "janitor"])
            .args(arguments)
            .stdin(reader)
            .stdout(Stdio::null())
            .process_group(0)
            .status()?;
        Ok(Self(writer))
    }

    /// It also waits for any process that inherits this.
    pub fn leash(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        self.0.write_all(b"dismissed\n").ok();
    }
}
