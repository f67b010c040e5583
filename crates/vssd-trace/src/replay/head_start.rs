//! Runs a trace on a thread of its own while it is still being parsed.
//!
//! Only the whole trace says how it must be replayed. So a head start assumes the usual: one file and one volume, in time
//! order, that fit the device as it is. If that turns out wrong, its work is thrown away, and no result depends on it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;

use super::player::Player;
use super::{Fit, ReplayOptions};
use crate::workload::{Chunk, Counted, DeviceKeys, Directive, Events, Parsed, Trace};
use vssd_model::address::Nanos;
use vssd_model::config::{Config, keys};
use vssd_model::device::Device;
use vssd_model::nand::Payload;
use vssd_model::ssd::Ssd;
use vssd_model::util::host_memory;

/// The first stage of the first volume.
const ASSUMED_STAGES: [Option<u8>; 1] = [Some(0)];
/// What a thread's allocator and the parser may take beside the device.
const MEMORY_IN_HAND: u64 = 512 << 20;

pub struct HeadStart {
    is_parsed: Arc<AtomicBool>,
    thread: JoinHandle<Option<Progress>>,
}

/// How far it has got, and what it has assumed.
struct Progress {
    player: Player,
    chunks: usize,
    first_chunk: Chunk,
    first_time: Nanos,
    device: Option<DeviceKeys>,
}

impl HeadStart {
    /// Returns where to send the parsed trace. `config` completes the drive's description with a recording's device.
    pub fn begin(
        config: impl FnOnce(&[(String, String)]) -> Config + Send + 'static,
        options: &ReplayOptions,
    ) -> Option<(Self, Sender<Parsed>)> {
        if options.steady || options.pack || options.verify {
            return None;
        }

        let ((sender, parsed), is_parsed) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let (options, stop) = (options.clone(), is_parsed.clone());
        // A thread takes address space before its first step.
        host_memory::require(MEMORY_IN_HAND, "", "").ok()?;
        let thread = std::thread::Builder::new()
            .spawn(move || play(config, &options, &parsed, &stop))
            .ok()?;
        Some((Self { is_parsed, thread }, sender))
    }

    /// Ends it. If the trace is as assumed, returns its player and how many chunks that has had.
    pub(super) fn player_for(self, trace: &Trace, fit: &Fit) -> Option<(Player, usize)> {
        self.is_parsed.store(true, Ordering::Relaxed);
        let progress = self
            .thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;

        let is_as_assumed = fit.packing.is_none()
            && fit.window.is_none()
            && trace.spool.starts_with(&progress.first_chunk)
            && trace.stages == ASSUMED_STAGES
            && trace.totals.first == progress.first_time
            && trace.device == progress.device
            && !trace
                .spool
                .directives()
                .any(|directive| needs_another_drive(directive, &progress.player));
        log::debug!(
            "a head start of {} requests is {}",
            progress.player.done,
            if is_as_assumed { "kept" } else { "dropped" }
        );
        is_as_assumed.then_some((progress.player, progress.chunks))
    }
}

/// A drive that meets faults keeps more of each page, and one that is formatted is aged only afterwards.
fn needs_another_drive(directive: &Directive, player: &Player) -> bool {
    directive.is_fault()
        || (*directive == Directive::Formatted && player.ssd.device.settings().get(keys::AGE))
}

fn events_of(chunk: &Chunk, start: Nanos) -> Events<'_> {
    Events {
        counted: Counted {
            stages: &ASSUMED_STAGES,
            start,
        },
        spooled: chunk.read(),
    }
}

/// None if it cannot start, or fails. The replay of the whole trace then says why.
fn play(
    config: impl FnOnce(&[(String, String)]) -> Config,
    options: &ReplayOptions,
    parsed: &Receiver<Parsed>,
    is_parsed: &AtomicBool,
) -> Option<Progress> {
    let (device, first_chunk) = match parsed.recv().ok()? {
        Parsed::Chunk(chunk) => (None, chunk),
        Parsed::Device(keys) => match parsed.recv().ok()? {
            Parsed::Chunk(chunk) => (Some(keys), chunk),
            Parsed::Device(_) => return None,
        },
    };
    let first_time = events_of(&first_chunk, 0).next()?.ok()?.1.time();

    // Filling a drive is the dearest part of a wrong guess, so none is filled on a guess that is known to be doubtful.
    let config = config(device.as_deref().unwrap_or_default());
    let blank = Device::blank(&config)
        .ok()
        .filter(|_| config.has_own_size())?;
    if device.is_some() && blank.settings().get(keys::AGE) {
        return None;
    }
    host_memory::require(blank.memory_to_write(u64::MAX) + MEMORY_IN_HAND, "", "").ok()?;
    let config = config.set("size", blank.info().size);
    let mut player =
        Player::new(Ssd::with_payload(&config, Payload::Nothing).ok()?, options).ok()?;

    let mut chunks = 0;
    for part in [Parsed::Chunk(first_chunk.clone())]
        .into_iter()
        .chain(parsed)
    {
        let Parsed::Chunk(chunk) = part else {
            return None;
        };
        if is_parsed.load(Ordering::Relaxed) {
            break;
        }
        if chunk
            .directives()
            .iter()
            .any(|directive| needs_another_drive(directive, &player))
        {
            return None;
        }
        player
            .play_all(events_of(&chunk, first_time), None, &|_| ())
            .ok()?;
        chunks += 1;
    }
    Some(Progress {
        player,
        chunks,
        first_chunk,
        first_time,
        device,
    })
}
