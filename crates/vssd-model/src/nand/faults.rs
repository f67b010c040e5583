//! When things go wrong: power cuts, failed operations and worn-out blocks, from a seed or on command.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::geometry::Geometry;
use crate::nand::keys;
use crate::settings::{Settings, declare};

declare! {
    SEED: u32 = count("faults.seed", 0, u32::MAX, "1", "the seed of every random fault");
    CUT_AT: u32 = count("faults.cut_at", 0, u32::MAX, "0", "cut the power at this flash operation; 0 is never");
    CUT_WITHIN: u32 = count("faults.cut_within", 0, u32::MAX, "0",
        "cut the power at a random one of this many first flash operations");
    READ_FAILURE: u32 = count("faults.read_failure", 0, u32::MAX, "0",
        "one page read in this many is uncorrectable; 0 is none");
    PROGRAM_FAILURE: u32 = count("faults.program_failure", 0, u32::MAX, "0",
        "one program in this many fails and retires its block");
    ERASE_FAILURE: u32 = count("faults.erase_failure", 0, u32::MAX, "0",
        "one erase in this many fails and retires its block");
    WEAR_OUT: bool = flag("faults.wear_out", "false", "a block is retired when it reaches nand.endurance");
    BAD_BLOCKS: f64 = percent("faults.bad_blocks", 100.0, "0",
        "the chance in percent that a block is bad from the factory");
    RESERVE: f64 = percent("faults.reserve", 100.0, "2",
        "further blocks, in percent, that replace bad ones; with none left the drive is read-only");
    IGNORE_FLUSHES: bool = flag("faults.ignore_flushes", "false",
        "acknowledge flushes without doing them, as a lying drive does");
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Operation {
    Read,
    Program,
    Erase,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Succeeds,
    Fails,
    /// The power goes, before the operation has begun or halfway through it.
    Cut {
        torn: bool,
    },
}

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FaultCounters {
    pub power_cuts: u64,
    pub read_failures: u64,
    pub program_failures: u64,
    pub erase_failures: u64,
    pub worn_out_blocks: u64,
}

pub struct Faults {
    /// False while nothing can go wrong, which keeps the usual path short.
    armed: bool,
    random: Xoshiro256PlusPlus,
    /// Operations until the cut; 0 is none.
    countdown: u64,
    one_in: [u32; 3],
    forced: [bool; 3],
    endurance: Option<u32>,
    pub powered: bool,
    pub reserve_blocks: u32,
    /// The factory's bad blocks too.
    pub retired_blocks: u32,
    pub counters: FaultCounters,
}

/// The erases that a block takes, after the life that the drive had behind it at the start.
pub(crate) fn erases_left(settings: &Settings) -> f64 {
    f64::from(settings.get(keys::ENDURANCE)) * (100.0 - settings.get(keys::USED)) / 100.0
}

impl Faults {
    pub(super) fn new(settings: &Settings, geometry: &Geometry) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(settings.get(SEED).into());
        let bad =
            rand_distr::Binomial::new(geometry.blocks.into(), settings.get(BAD_BLOCKS) / 100.0);
        let retired_blocks = bad.map_or(0, |bad| random.sample(bad) as u32);
        let countdown = match settings.get(CUT_WITHIN) {
            0 => settings.get(CUT_AT),
            within => random.random_range(1..=within),
        };
        let one_in = [READ_FAILURE, PROGRAM_FAILURE, ERASE_FAILURE].map(|key| settings.get(key));

        Self {
            armed: countdown > 0 || one_in != [0; 3],
            random,
            countdown: countdown.into(),
            one_in,
            forced: [false; 3],
            endurance: (settings.get(WEAR_OUT)).then(|| erases_left(settings).ceil() as u32),
            powered: true,
            reserve_blocks: (f64::from(geometry.blocks) * settings.get(RESERVE) / 100.0).ceil()
                as u32,
            retired_blocks,
            counters: FaultCounters::default(),
        }
    }

    pub fn is_armed(&self) -> bool {
        self.armed
    }

    /// Keeps scheduled faults away from work that is not counted, and returns what to restore.
    pub fn set_armed(&mut self, armed: bool) -> bool {
        std::mem::replace(&mut self.armed, armed)
    }

    /// Cuts the power at the flash operation that is this many ahead, or now for 0.
    pub fn cut_power(&mut self, operations: u64) {
        (self.armed, self.countdown) = (true, operations);
        if operations == 0 && std::mem::take(&mut self.powered) {
            self.counters.power_cuts += 1;
        }
    }

    pub fn is_cut_due(&self) -> bool {
        self.countdown > 0
    }

    pub fn cancel_cut(&mut self) {
        self.countdown = 0;
    }

    pub fn fail_next(&mut self, operation: Operation) {
        (self.armed, self.forced[operation as usize]) = (true, true);
    }

    #[inline]
    pub fn is_read_only(&self) -> bool {
        self.retired_blocks > self.reserve_blocks
    }

    #[inline]
    pub(super) fn fate(&mut self, operation: Operation) -> Fate {
        if self.armed {
            self.draw(operation)
        } else {
            Fate::Succeeds
        }
    }

    #[cold]
    fn draw(&mut self, operation: Operation) -> Fate {
        if self.countdown == 1 {
            self.cut_power(0);
            return Fate::Cut {
                torn: self.random.random(),
            };
        }
        self.countdown = self.countdown.saturating_sub(1);
        let one_in = self.one_in[operation as usize];
        if !std::mem::take(&mut self.forced[operation as usize])
            && (one_in == 0 || !self.random.random_ratio(1, one_in))
        {
            return Fate::Succeeds;
        }
        let counters = &mut self.counters;
        *[
            &mut counters.read_failures,
            &mut counters.program_failures,
            &mut counters.erase_failures,
        ][operation as usize] += 1;
        Fate::Fails
    }

    pub(super) fn wears_out(&mut self, erases: u32) -> bool {
        let worn_out = self.endurance.is_some_and(|endurance| erases >= endurance);
        self.counters.worn_out_blocks += u64::from(worn_out);
        worn_out
    }

    /// Takes a replacement from the reserve, and says whether there was one.
    pub(super) fn retire(&mut self) -> bool {
        self.retired_blocks = self.retired_blocks.saturating_add(1);
        !self.is_read_only()
    }
}
