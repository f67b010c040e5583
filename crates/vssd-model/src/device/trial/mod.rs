//! Trials: a copy of a drive takes some work again and again, with its clock stopped, to show how it wears.

mod history;
mod miniature;
mod rating;
mod step;

pub(crate) use history::{Drift, History, Subject};
pub(crate) use miniature::Miniature;
pub(super) use rating::rated;
pub use rating::rating_of;
pub(crate) use step::Step;

use super::{Admin, Command, Data, Device, Observer};
use crate::address::{Nanos, SECTOR_SIZE};
use crate::config::{Config, keys};
use crate::error::{ConfigError, DeviceError};
use crate::ftl::wear_spread;
use crate::nand::keys::{CAPACITY, PAGES_PER_BLOCK, REAL_CAPACITY};
use crate::nand::{Payload, faults, scale};
use crate::settings::Need;

/// What a page from the host costs this machine, where one that GC copies costs 1.
const COST_OF_A_WRITE: u64 = 2;
const SNAPSHOTS_IN_A_DOUBLING: u64 = 16;
/// A trial is over once three lifetimes in a row, each from twice as long a run, agree this well.
const SETTLED: f64 = 0.015;
const FIRST_VERDICT_TURNS: f64 = 4.0;
/// Wear that is less even than this may move on to other blocks, long after it has seemed to settle.
const EVEN_ENOUGH: f64 = 0.25;
/// Wear that keeps less than this of its evenness through a doubling is still leaving the blocks of resting data.
const EVENNESS_KEPT: f64 = 0.93;
/// Unless wear is this even by itself, it matters how far static levelling lets it spread, if that is over this share of the endurance.
const EVEN: f64 = 0.9;
const NARROW_SPREAD: f64 = 0.05;

/// A model of up to so many pages is tried at its own size.
pub(crate) const MOST_PAGES_OF_A_TWIN: u32 = 600_000;

/// How far a trial may go. It is counted in work and not in seconds, so that its result repeats.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub turns: f64,
    /// About a twenty-millionth of a second each.
    pub cost: u64,
    /// The most pages in a block of a miniature.
    pub longest_block: u32,
    /// The fewest pages of a miniature that keeps its map on flash.
    pub pages_beside_a_map: u32,
    /// None ages the copy like any drive.
    pub ageing_turns: Option<u64>,
}

impl Effort {
    /// For a copy of the model as it is.
    pub const TWIN: Self = Self {
        turns: 512.0,
        cost: 45_000_000,
        longest_block: 0,
        pages_beside_a_map: 0,
        ageing_turns: None,
    };
    /// For work on a small part of the drive, which is sensitive to the length of the blocks.
    pub const FIGURE: Self = Self {
        turns: 32.0,
        cost: 16_000_000,
        longest_block: 4096,
        ..Self::TWIN
    };
    /// For such work on a full drive that keeps its map on flash. Shrinking that changes its amplification by up to a half.
    pub const BESIDE_A_MAP: Self = Self {
        cost: 24_000_000,
        pages_beside_a_map: 1 << 21,
        ageing_turns: Some(6),
        ..Self::FIGURE
    };
    /// For work all over the drive, which may take long to leave its start behind.
    pub const ALL_OVER: Self = Self {
        turns: 128.0,
        cost: 20_000_000,
        longest_block: 2048,
        ..Self::TWIN
    };
    /// Enough to tell how a case differs from the drive as it is modelled.
    pub const RATIO: Self = Self {
        turns: 8.0,
        cost: 8_000_000,
        longest_block: 1024,
        ..Self::TWIN
    };

    /// The most pages of a copy on which the work keeps its addresses.
    pub fn most_unshrunk(self) -> u32 {
        MOST_PAGES_OF_A_TWIN.max(self.pages_beside_a_map)
    }
}

pub(crate) struct Trial {
    pub copy: Device,
    now: Nanos,
    bytes: u64,
    /// Apart from the programs.
    cost: u64,
}

/// The same drive without faults, and without a rating that would have to be worked out again.
pub(crate) fn flawless(config: &Config) -> Config {
    let counts = [
        faults::CUT_AT,
        faults::CUT_WITHIN,
        faults::READ_FAILURE,
        faults::PROGRAM_FAILURE,
        faults::ERASE_FAILURE,
    ];
    let config = config.clone().set(faults::WEAR_OUT.text(), false);
    let config = counts
        .iter()
        .fold(config, |config, key| config.set(key.text(), 0));
    config
        .set(faults::BAD_BLOCKS.text(), 0)
        .set(keys::RATED.text(), "")
}

/// The erases so far of the blocks that will decide the drive's end: all under static levelling, else the most worn.
pub(crate) fn worn(device: &Device) -> f64 {
    if wear_spread(device.settings()).is_some() {
        return device.erases().2;
    }
    history::ranked_erases(device)
        .get(device.faults().reserve_blocks as usize)
        .map_or(0.0, |&erases| erases.into())
}

/// A blank drive of this design and capacity. One too large to model is halved, and comes with how many make the real one.
pub(crate) fn at_capacity(config: &Config, capacity: u64) -> Result<(Device, f64), ConfigError> {
    let mut config = config.clone().set(REAL_CAPACITY.text(), 0);
    // An image has fixed the length that a scale model's blocks had at its own size.
    if config.resolve().is_ok_and(|model| {
        scale::shrunk(&model.settings)
            .is_some_and(|shrunk| shrunk.pages_per_block == model.settings.get(PAGES_PER_BLOCK))
    }) {
        config = config.without(PAGES_PER_BLOCK.text());
    }
    let sized = |times: u64| {
        let size = capacity / times / SECTOR_SIZE * SECTOR_SIZE;
        Device::blank(
            &config
                .clone()
                .set(CAPACITY.text(), size)
                .set(REAL_CAPACITY.text(), size),
        )
        .map(|drive| (drive, times as f64))
    };
    sized(1).or_else(|refusal| {
        (1..24)
            .find_map(|halvings| sized(1 << halvings).ok())
            .ok_or(refusal)
    })
}

impl Trial {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let mut config = flawless(config);
        config.foresight = config.foresight.map(|seen| seen.rewound().into());
        Ok(Self {
            copy: Device::new(&config, Payload::Nothing)?,
            now: 0,
            bytes: 0,
            cost: 0,
        })
    }

    #[inline]
    pub fn take(&mut self, step: Step, observer: &mut impl Observer) -> Result<(), ConfigError> {
        // Ageing starts the clock again.
        self.copy.ftl.scheduler().stop_clock();
        self.now += step.pause();
        match self
            .copy
            .submit(self.now, step.command(), Data::None, observer)
        {
            Ok(_) => self.bytes += step.bytes_stored(),
            Err(cause @ DeviceError::BrokenRule(_)) => return Err(ConfigError(cause.to_string())),
            Err(_) => {}
        }
        let pages = step.bytes_stored() >> self.copy.geometry().page_size.trailing_zeros();
        self.cost += COST_OF_A_WRITE * pages.max(1);
        Ok(())
    }

    pub fn empty_the_buffer(&mut self, observer: &mut impl Observer) -> Result<(), ConfigError> {
        Step::new(&Command::Admin(Admin::WriteBack), 0)
            .map_or(Ok(()), |step| self.take(step, observer))
    }

    pub fn log_programs(&mut self) {
        self.copy.ftl.start_program_log();
    }

    fn programmed(&self) -> u64 {
        self.copy.ftl().nand().array.pages_programmed()
    }

    /// Plays the work over and over, until the subject's lifetime is clear or the effort is spent.
    /// None if that was too little to wear the copy.
    pub fn wear(
        mut self,
        work: impl Iterator<Item = Step> + Clone,
        subject: &Subject,
        effort: Effort,
    ) -> Result<Option<History>, ConfigError> {
        let begun = |copy: &Device| copy.ftl().nand().array.blocks_begun();
        let (start, turn) = (begun(&self.copy), u64::from(self.copy.geometry().blocks));
        let mut history = History::new(&self.copy);
        // A victim rule that asks the buffer about every page takes several times as long.
        let slowness = if self.copy.settings().needs(Need::Buffer) {
            4
        } else {
            1
        };
        let most_cost = effort.cost / slowness + self.cost + self.programmed();
        let (mut next_snapshot, mut next_verdict, mut verdicts) = (1 + turn / 4, 1.0, Vec::new());
        self.bytes = 0;

        'passes: while self.cost + self.programmed() < most_cost {
            let before = self.programmed();
            for step in work.clone() {
                self.take(step, &mut ())?;
                let time = begun(&self.copy) - start;
                if time < next_snapshot {
                    if self.cost + self.programmed() < most_cost {
                        continue;
                    }
                    break 'passes;
                }

                history.note(&self.copy, time, self.bytes);
                let doubling = turn << (time / turn).max(4).ilog2();
                next_snapshot =
                    (time + 1).next_multiple_of(doubling.div_ceil(SNAPSHOTS_IN_A_DOUBLING));
                if history.turns() >= next_verdict {
                    next_verdict *= 2.0;
                    verdicts.extend((history.turns() >= FIRST_VERDICT_TURNS).then(|| Verdict {
                        life: history.life(subject),
                        evenness: history.evenness(),
                    }));
                    if history.turns() >= effort.turns
                        || history.reaches_the_end(subject)
                        || is_settled(&verdicts, subject)
                    {
                        break 'passes;
                    }
                }
            }
            // Work that the buffer absorbs whole still ends with its shutdown.
            if self.programmed() == before {
                self.empty_the_buffer(&mut ())?;
            }
            if self.programmed() == before {
                break;
            }
        }
        Ok((history.turns() >= 2.0).then_some(history))
    }
}

/// What a trial has shown by a doubling of its length.
struct Verdict {
    life: f64,
    evenness: f64,
}

fn is_settled(verdicts: &[Verdict], subject: &Subject) -> bool {
    let Some([first, second, last]) = verdicts.last_chunk() else {
        return false;
    };
    let agree = |one: &Verdict, next: &Verdict| (next.life / one.life - 1.0).abs() <= SETTLED;
    let has_shown_all = match subject.spread {
        Some(spread) => last.evenness > EVEN || spread < NARROW_SPREAD * subject.endurance,
        None => last.evenness > EVEN_ENOUGH.max(EVENNESS_KEPT * second.evenness),
    };
    has_shown_all && agree(first, second) && agree(second, last)
}
