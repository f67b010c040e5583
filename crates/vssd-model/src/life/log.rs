//! Keeps a run's requests, so that copies of the drive can go on with them. Of a long run it keeps a sample.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::occupancy::Occupancy;
use crate::address::{Nanos, each_page};
use crate::device::trial::{Miniature, Step, Subject, worn};
use crate::device::{Command, Device, Io, Op};
use crate::util::host_memory;
use crate::util::sparse::SparseBits;

/// The requests in a stretch, which is kept or dropped whole.
const STRETCH: u64 = 4096;
const MOST_STEPS: usize = 1 << 20;
const MOST_PAGES: u64 = 1 << 21;
const MOST_SET_UP_STEPS: usize = 1 << 17;
/// Work on more pages than this is sampled by address, since a sample in time would miss most rewrites.
const MOST_PAGES_IN_TIME: u64 = 1 << 17;
/// A sample by address keeps or drops so many bytes together.
const GRANULE: u64 = 64 << 10;
/// What the log and the trials may take together.
pub const MEMORY: u64 = 256 << 20;

#[derive(Clone, Default)]
pub(super) struct PageSet {
    pub bits: SparseBits,
    pub count: u64,
}

impl PageSet {
    /// Says whether it is new.
    #[inline]
    fn insert(&mut self, page: u32) -> bool {
        let is_new = !self.bits.contains(page);
        if is_new {
            self.bits.insert(page);
            self.count += 1;
        }
        is_new
    }
}

/// The drive as the work found it.
#[derive(Clone, Copy)]
pub(super) struct Beginning {
    pub subject: Subject,
    pub worn: f64,
    pub occupancy: Occupancy,
}

#[derive(Clone, Default)]
pub(crate) struct WorkLog {
    /// None while nothing is logged.
    pub(super) beginning: Option<Beginning>,
    /// What came before the work, unless that was too much.
    pub(super) set_up: Option<Vec<Step>>,
    stretches: Vec<Vec<Step>>,
    /// How often the sample has been halved, in time and by address.
    halved_in_time: u32,
    pub(super) halved_by_address: u32,
    /// The pages that the work has written, and those that anything has.
    pub(super) footprint: PageSet,
    pub(super) written: PageSet,
    seen: u64,
    flushes: u64,
    steps: usize,
    pages: u64,
    last_arrival: Nanos,
    keeps_reads: bool,
    is_complete: bool,
}

fn is_sampled(granule: u64, halvings: u32) -> bool {
    FxBuildHasher
        .hash_one((granule, granule >> 7))
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .leading_zeros()
        >= halvings
}

impl WorkLog {
    pub fn new(device: &Device) -> Self {
        let mut log = Self {
            set_up: (!device.origin().is_image).then(Vec::new),
            ..Self::default()
        };
        log.begin(device);
        log
    }

    /// The work starts here. What was taken for it so far has been set-up.
    pub fn begin(&mut self, device: &Device) {
        let is_whole = self.halved_in_time + self.halved_by_address == 0 && !self.is_complete;
        let has_room =
            |set_up: &Vec<Step>| is_whole && set_up.len() + self.steps <= MOST_SET_UP_STEPS;
        let mut set_up = self.set_up.take().filter(has_room);
        set_up
            .iter_mut()
            .for_each(|set_up| set_up.extend(self.work()));
        *self = Self {
            beginning: Some(Beginning {
                subject: Subject::of(device),
                worn: worn(device),
                occupancy: Occupancy::of(device, &self.written),
            }),
            set_up,
            written: std::mem::take(&mut self.written),
            last_arrival: device.now(),
            keeps_reads: device.reads_can_wear(),
            ..Self::default()
        };
    }

    /// From here on the work only repeats itself.
    pub fn complete(&mut self) {
        self.is_complete = true;
    }

    pub(super) fn work(&self) -> impl Iterator<Item = Step> + Clone {
        self.stretches.iter().flatten().copied()
    }

    #[inline]
    pub fn add(&mut self, device: &Device, command: &Command<'_>) {
        if self.is_complete || self.beginning.is_none() {
            return;
        }
        if let Command::Io(io) = command {
            match io.op {
                Op::Read if !self.keeps_reads => return,
                Op::Write | Op::FillZeroes => {
                    for page in each_page(device.geometry().pages_touching(&io.bytes())) {
                        if self.footprint.insert(page.0) {
                            self.written.insert(page.0);
                        }
                    }
                }
                _ => {}
            }
        }
        let Some(step) = Step::new(command, device.now().saturating_sub(self.last_arrival)) else {
            return;
        };
        self.last_arrival = device.now();

        let (stretch, place) = (self.seen / STRETCH, self.seen % STRETCH);
        self.seen += 1;
        if stretch.trailing_zeros() >= self.halved_in_time {
            if place == 0 || self.stretches.is_empty() {
                self.begin_stretch();
            }
            self.keep(step, self.halved_by_address, device);
        }
        while self.steps > MOST_STEPS || self.pages > MOST_PAGES {
            if !self.halve(device) {
                break;
            }
        }
    }

    #[cold]
    fn begin_stretch(&mut self) {
        let is_short_of_memory = || host_memory::require(MEMORY, "", "").is_err();
        if self.stretches.len() == 16 && is_short_of_memory() {
            *self = Self::default();
        }
        self.stretches.push(Vec::with_capacity(STRETCH as usize));
    }

    /// Keeps what is in the sample of the step, and one flush in every `2^flush_halvings`.
    #[inline]
    fn keep(&mut self, step: Step, flush_halvings: u32, device: &Device) {
        let page_size = u64::from(device.geometry().page_size);
        let Some(stretch) = self.stretches.last_mut() else {
            return;
        };
        let mut push = |step: Step| {
            stretch.push(step);
            self.steps += 1;
            self.pages += step.bytes_stored().div_ceil(page_size);
        };
        match step.io().filter(|_| self.halved_by_address > 0) {
            Some(Io { op: Op::Flush, .. }) => {
                self.flushes += 1;
                if self.flushes.trailing_zeros() >= flush_halvings {
                    push(step);
                }
            }
            Some(
                io @ Io {
                    op: Op::Read | Op::Write | Op::FillZeroes,
                    ..
                },
            ) => {
                let granules = io.offset / GRANULE..io.bytes().end.div_ceil(GRANULE);
                for granule in
                    granules.filter(|&granule| is_sampled(granule, self.halved_by_address))
                {
                    let offset = io.offset.max(granule * GRANULE);
                    let length = io.bytes().end.min((granule + 1) * GRANULE) - offset;
                    let pause = if offset == io.offset { step.pause() } else { 0 };
                    push(Step::of(
                        &Io {
                            offset,
                            length,
                            ..io
                        },
                        pause,
                    ));
                }
            }
            _ => push(step),
        }
    }

    /// Says no if there is nothing to halve.
    #[cold]
    fn halve(&mut self, device: &Device) -> bool {
        let by_address = self.footprint.count >> self.halved_by_address > MOST_PAGES_IN_TIME
            && Miniature::suits(device);
        if !by_address && self.stretches.len() < 2 {
            return false;
        }
        self.halved_by_address += u32::from(by_address);
        self.halved_in_time += u32::from(!by_address);
        (self.steps, self.pages) = (0, 0);
        let stretches = std::mem::take(&mut self.stretches);
        for stretch in stretches
            .into_iter()
            .step_by(if by_address { 1 } else { 2 })
        {
            self.stretches.push(Vec::new());
            stretch
                .into_iter()
                .for_each(|step| self.keep(step, by_address.into(), device));
        }
        true
    }
}
