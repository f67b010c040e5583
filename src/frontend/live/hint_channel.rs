//! Carries hint frames over the socket of a virtio-serial port. GC never waits for it.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::{Drive, SharedDrive};
use crate::address::Nanos;
use crate::device::{Io, Op};
use crate::error::Result;
use crate::hints::protocol::{Decoder, Frame, Kind, VERSIONS};
use crate::hints::{Broker, Outcome};
use crate::util::reactor::{Connection, Protocol};
use crate::util::throttle;
use crate::workload::Directive;

pub(super) const ASK_EVERY: Duration = Duration::from_millis(10);

/// The one helper that a device listens to; a new connection replaces it.
pub(crate) struct Channel {
    drive: SharedDrive,
    decoder: Decoder,
    asked: Instant,
}

impl Protocol for Channel {
    const MOST_CLIENTS: usize = 1;
    const TICK: Option<Duration> = Some(ASK_EVERY);

    fn connected(drive: &SharedDrive, stream: &mut UnixStream) -> io::Result<Self> {
        stream.write_all(
            &Frame {
                version: *VERSIONS.start(),
                kind: Kind::Who,
                id: 0,
                entries: Vec::new(),
            }
            .encode(),
        )?;
        Ok(Self {
            drive: drive.clone(),
            decoder: Decoder::default(),
            asked: Instant::now(),
        })
    }

    fn readable(&mut self, stream: &mut UnixStream) -> io::Result<Connection> {
        let mut bytes = [0; 1 << 14];
        let length = stream.read(&mut bytes)?;
        receive(&mut self.drive.lock(), &mut self.decoder, &bytes[..length]);
        Ok(if length == 0 {
            Connection::Closed
        } else {
            Connection::Open
        })
    }

    /// The socket does not block, so a guest that stops reading is dropped, not waited for.
    fn tick(&mut self, stream: &mut UnixStream) -> io::Result<()> {
        if self.asked.elapsed() < ASK_EVERY {
            return Ok(());
        }
        self.asked = Instant::now();
        let questions = ask(&mut self.drive.lock());
        questions
            .iter()
            .try_for_each(|question| stream.write_all(&question.encode()))
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.drive.lock().hints.as_mut().map(Broker::helper_lost);
    }
}

pub(super) fn before_request(drive: &mut Drive, now: Nanos, io: &Io<'_>) -> Result<()> {
    let (device, Some(broker)) = (&drive.ssd.device, &mut drive.hints) else {
        return Ok(());
    };
    let bytes = device.info().check_range(io.offset, io.length)?;
    match io.op {
        Op::Write | Op::WriteZeroes | Op::FillZeroes | Op::Discard | Op::ResetZone => {
            broker.note_write(device, &bytes)
        }
        // As a discard it reaches the recording, so the read succeeds in a replay too.
        Op::Read => {
            for run in broker.note_read(device, &bytes) {
                drive
                    .submit_unawaited(now, Io::new(Op::Discard, run.start, run.end - run.start))?;
            }
        }
        _ => {}
    }
    Ok(())
}

/// Takes the next bytes from the helper.
pub(super) fn receive(drive: &mut Drive, decoder: &mut Decoder, bytes: &[u8]) {
    let (frames, garbage) = decoder.feed(bytes);
    if let Some(version) = decoder.other_version.take() {
        throttle::warn(format_args!(
            "the guest's helper speaks version {version} of the hint protocol, and this vssd up to {}; rebuild it",
            VERSIONS.end()
        ));
    }
    if let Some(broker) = &mut drive.hints {
        broker.counters.garbage_bytes += garbage;
    }
    frames.iter().for_each(|frame| deliver(drive, frame));
}

pub(crate) fn ask(drive: &mut Drive) -> Vec<Frame> {
    drive
        .hints
        .as_mut()
        .filter(|_| drive.has_served)
        .map(|broker| broker.ask(&drive.ssd.device))
        .unwrap_or_default()
}

/// The caller holds the drive's lock throughout, so no write can come between the check and the release.
pub(super) fn deliver(drive: &mut Drive, frame: &Frame) {
    let now = drive.now();
    let outcome = match drive
        .hints
        .as_mut()
        .map(|broker| broker.receive(&drive.ssd.device, frame))
    {
        Some(Outcome::Release(releases)) => releases
            .into_iter()
            .try_for_each(|release| drive.submit_unawaited(now, release)),
        Some(Outcome::Rebooted) => drive.direct(Directive::NewBoot),
        None => Ok(()),
    };
    outcome.unwrap_or_else(|error| throttle::warn(format_args!("a hint failed: {error}")));
}
