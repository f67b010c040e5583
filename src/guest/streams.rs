//! The command's standard streams and the guest's reports, each over a virtio-serial port.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use nix::sys::termios::{self, SetArg, Termios};
use parking_lot::Mutex;

use super::Report;
use vssd_serve::live::ports::Port;

pub(super) enum Event {
    /// A report, or a line that is none. The guest waits for the answer on the stream.
    Report(Result<Report, String>, Arc<UnixStream>),
    /// This many more bytes of the command's output have been passed on.
    Forwarded(u64),
    OutputClosed(io::Error),
}

/// Sees the command's output as it comes, with its port, and says whether to pass it on.
pub(crate) type Tap = Arc<dyn Fn(Port, &[u8]) -> bool + Send + Sync>;

const LONGEST_REPORT: u64 = 4096;

/// What earlier boots have read of our own input.
static INPUT_SO_FAR: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub(crate) fn input_so_far() -> Vec<u8> {
    INPUT_SO_FAR.lock().clone()
}

pub(super) fn serve(
    port: Port,
    stream: UnixStream,
    events: &Sender<Event>,
    tap: &Tap,
    repeats_input: bool,
) -> io::Result<()> {
    let (events, tap) = (events.clone(), tap.clone());
    if matches!(port, Port::Stdin | Port::Terminal) {
        let stream = stream.try_clone()?;
        std::thread::spawn(move || forward_input(stream, repeats_input));
    }
    let output = match port {
        Port::Stdout | Port::Terminal => io::stdout().as_fd().try_clone_to_owned()?,
        Port::Stderr => io::stderr().as_fd().try_clone_to_owned()?,
        Port::Stdin | Port::Hints => return Ok(()),
        Port::Marks | Port::Report => {
            std::thread::spawn(move || read_reports(stream, port, &events));
            return Ok(());
        }
    };
    std::thread::spawn(move || {
        forward_output(stream, output.into(), &events, &|bytes| tap(port, bytes))
    });
    Ok(())
}

/// The input from `position` on. A thread of an earlier boot may still wait for it, and keeps what it gets.
fn read_repeated(position: usize, into: &mut [u8]) -> io::Result<usize> {
    let is_known = || INPUT_SO_FAR.lock().len() > position;
    if !is_known() {
        let mut stdin = io::stdin().lock();
        if !is_known() {
            let length = stdin.read(into)?;
            INPUT_SO_FAR.lock().extend_from_slice(&into[..length]);
        }
    }
    (&INPUT_SO_FAR.lock()[position..]).read(into)
}

fn forward_input(mut to: UnixStream, repeats: bool) {
    let mut stdin = io::stdin();
    // Reading the terminal from a background job would stop the whole program.
    if !stdin.is_terminal() || nix::unistd::tcgetpgrp(&stdin) == Ok(nix::unistd::getpgrp()) {
        // `io::copy` would splice, which holds a pipe's lock while it waits.
        let (mut bytes, mut position) = ([0; 1 << 14], 0);
        while let Ok(length @ 1..) = if repeats {
            read_repeated(position, &mut bytes)
        } else {
            stdin.read(&mut bytes)
        } && to.write_all(&bytes[..length]).is_ok()
        {
            position += length;
        }
    }
    to.shutdown(Shutdown::Write).ok();
    // A full close would make QEMU drop what the guest has not read yet.
    io::copy(&mut to, &mut io::sink()).ok();
}

fn forward_output(
    mut from: UnixStream,
    mut to: File,
    events: &Sender<Event>,
    passes: &dyn Fn(&[u8]) -> bool,
) {
    let mut bytes = [0; 1 << 16];
    while let Ok(length @ 1..) = from.read(&mut bytes) {
        let passed = if passes(&bytes[..length]) { length } else { 0 };
        let event = to
            .write_all(&bytes[..passed])
            .map_or_else(Event::OutputClosed, |()| Event::Forwarded(length as u64));
        if events.send(event).is_err() {
            return;
        }
    }
}

fn read_reports(stream: UnixStream, port: Port, events: &Sender<Event>) {
    if port == Port::Report {
        // The guest waits for this, which shows that every port is connected.
        (&stream).write_all(b"go\n").ok();
    }
    let stream = Arc::new(stream);
    let (mut reader, mut bytes) = (BufReader::new(&*stream), Vec::new());
    // Half a line is from a guest that has died, which is found out otherwise.
    while let Ok(length) = reader
        .by_ref()
        .take(LONGEST_REPORT)
        .read_until(b'\n', &mut bytes)
        && (bytes.ends_with(b"\n") || length as u64 == LONGEST_REPORT)
    {
        let line = String::from_utf8_lossy(&bytes).trim_end().to_owned();
        let report = match port {
            Port::Marks => Ok(Report::Mark(line)),
            _ => Report::parse(&line).ok_or(line),
        };
        events.send(Event::Report(report, stream.clone())).ok();
        bytes.clear();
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
