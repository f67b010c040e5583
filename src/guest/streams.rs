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

pub(super) enum Event {
    /// The guest waits for a line on the stream.
    Report(String, Arc<UnixStream>),
    /// This many more bytes of the command's output have been passed on.
    Forwarded(u64),
    OutputClosed(io::Error),
}

/// Sees the command's output as it comes, with the name of its port, and says whether to pass it on.
pub(crate) type Tap = Arc<dyn Fn(&str, &[u8]) -> bool + Send + Sync>;

const LONGEST_REPORT: u64 = 4096;

/// What earlier boots have read of our own input.
static INPUT_SO_FAR: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub(super) fn serve(
    port: &'static str,
    stream: UnixStream,
    events: &Sender<Event>,
    tap: &Tap,
    repeats_input: bool,
) -> io::Result<()> {
    let (events, tap) = (events.clone(), tap.clone());
    if port == "stdin" || port == "terminal" {
        let stream = stream.try_clone()?;
        std::thread::spawn(move || forward_input(stream, repeats_input));
    }
    let output = match port {
        "stdout" | "terminal" => Some(io::stdout().as_fd().try_clone_to_owned()?),
        "stderr" => Some(io::stderr().as_fd().try_clone_to_owned()?),
        _ => None,
    };
    if let Some(output) = output {
        std::thread::spawn(move || {
            forward_output(stream, output.into(), &events, &|bytes| tap(port, bytes))
        });
    } else if port == "report" {
        // The guest waits for this, which shows that every port is connected.
        (&stream).write_all(b"go\n").ok();
        std::thread::spawn(move || read_reports(stream, "", &events));
    } else if port == "marks" {
        std::thread::spawn(move || read_reports(stream, "mark ", &events));
    }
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

fn read_reports(stream: UnixStream, prefix: &str, events: &Sender<Event>) {
    let stream = Arc::new(stream);
    let (mut reader, mut line) = (BufReader::new(&*stream), Vec::new());
    while reader
        .by_ref()
        .take(LONGEST_REPORT)
        .read_until(b'\n', &mut line)
        .is_ok_and(|length| length > 0)
    {
        events
            .send(Event::Report(
                format!("{prefix}{}", String::from_utf8_lossy(&line).trim_end()),
                stream.clone(),
            ))
            .ok();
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
