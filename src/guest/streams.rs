//! The command's standard streams and the guest's reports, each over a virtio-serial port.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::Sender;

use nix::sys::termios::{self, SetArg, Termios};

pub(super) enum Event {
    Report(String),
    /// This many more bytes of the command's output have been passed on.
    Forwarded(u64),
    OutputClosed(io::Error),
}

const LONGEST_REPORT: u64 = 4096;

pub(super) fn serve(port: &str, stream: UnixStream, events: &Sender<Event>) -> io::Result<()> {
    let events = events.clone();
    if port == "stdin" || port == "terminal" {
        let stream = stream.try_clone()?;
        std::thread::spawn(move || forward_input(stream));
    }
    let output = match port {
        "stdout" | "terminal" => Some(io::stdout().as_fd().try_clone_to_owned()?),
        "stderr" => Some(io::stderr().as_fd().try_clone_to_owned()?),
        _ => None,
    };
    if let Some(output) = output {
        std::thread::spawn(move || forward_output(stream, output.into(), &events));
    } else if port == "report" {
        std::thread::spawn(move || read_reports(stream, &events));
    }
    Ok(())
}

fn forward_input(mut to: UnixStream) {
    let mut stdin = io::stdin();
    // Reading the terminal from a background job would stop the whole program.
    if !stdin.is_terminal() || nix::unistd::tcgetpgrp(&stdin) == Ok(nix::unistd::getpgrp()) {
        // `io::copy` would splice, which holds a pipe's lock while it waits.
        let mut bytes = [0; 1 << 14];
        while let Ok(length @ 1..) = stdin.read(&mut bytes)
            && to.write_all(&bytes[..length]).is_ok()
        {}
    }
    to.shutdown(Shutdown::Write).ok();
    // A full close would make QEMU drop what the guest has not read yet.
    io::copy(&mut to, &mut io::sink()).ok();
}

fn forward_output(mut from: UnixStream, mut to: File, events: &Sender<Event>) {
    let mut bytes = [0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut bytes) {
        let event =
            to.write_all(&bytes[..length]).map_or_else(Event::OutputClosed, |()| Event::Forwarded(length as u64));
        if events.send(event).is_err() {
            return;
        }
    }
}

fn read_reports(stream: UnixStream, events: &Sender<Event>) {
    // The guest waits for this, which shows that every port is connected.
    (&stream).write_all(b"go\n").ok();
    let (mut reader, mut line) = (BufReader::new(stream), Vec::new());
    while reader.by_ref().take(LONGEST_REPORT).read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
        events.send(Event::Report(String::from_utf8_lossy(&line).trim_end().to_owned())).ok();
        line.clear();
    }
}

/// Hands every key to the guest, Ctrl-C too, until it is dropped.
pub(super) struct RawTerminal(Termios);

impl RawTerminal {
    pub fn enter() -> nix::Result<Self> {
        let before = termios::tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        termios::cfmakeraw(&mut raw);
        termios::tcsetattr(io::stdin(), SetArg::TCSANOW, &raw).map(|()| Self(before))
    }
}

impl Drop for RawTerminal {
    fn drop(&mut self) {
        termios::tcsetattr(io::stdin(), SetArg::TCSANOW, &self.0).ok();
    }
}
