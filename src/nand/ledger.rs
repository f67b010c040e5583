//! Every flash operation by its cause, and what it cost in time and energy.

use super::keys;
use super::timing::Timings;
use crate::address::Nanos;
use crate::settings::{Key, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Host,
    Gc,
    Padding,
    Mapping,
    WearLevelling,
    BadBlocks,
}

impl Cause {
    pub const ALL: [Cause; 6] =
        [Cause::Host, Cause::Gc, Cause::Padding, Cause::Mapping, Cause::WearLevelling, Cause::BadBlocks];

    pub fn name(self) -> &'static str {
        match self {
            Cause::Host => "host",
            Cause::Gc => "gc",
            Cause::Padding => "padding",
            Cause::Mapping => "mapping",
            Cause::WearLevelling => "wear_levelling",
            Cause::BadBlocks => "bad_blocks",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Operations {
    pub page_reads: u64,
    pub page_programs: u64,
    pub block_erases: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ledger([(Operations, u128); Cause::ALL.len()]);

impl Ledger {
    pub fn of(&self, cause: Cause) -> Operations {
        self.0[cause as usize].0
    }

    /// Adds an operation's time, and returns the counts for the caller to add it to.
    #[inline]
    pub(super) fn charge(&mut self, cause: Cause, busy: Nanos) -> &mut Operations {
        let (operations, time) = &mut self.0[cause as usize];
        *time += u128::from(busy);
        operations
    }

    pub fn total(&self) -> Operations {
        let mut total = Operations::default();
        self.0.iter().for_each(|entry| total += entry.0);
        total
    }

    pub fn seconds(&self, causes: &[Cause]) -> f64 {
        causes.iter().map(|&cause| self.0[cause as usize].1).sum::<u128>() as f64 / 1e9
    }
}

/// What one read, one program and one erase cost on average, in one unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    pub read: f64,
    pub program: f64,
    pub erase: f64,
}

impl Prices {
    pub fn seconds(timings: &Timings) -> Self {
        let seconds = |span: Nanos| span as f64 / 1e9;
        Self {
            read: seconds(timings.read.mean() + timings.transfer),
            program: seconds(timings.program.mean() + timings.transfer),
            erase: seconds(timings.erase),
        }
    }

    pub fn joules(settings: &Settings) -> Self {
        let joules = |key: Key<u64>| settings.get(key) as f64 / 1e12;
        Self {
            read: joules(keys::READ_ENERGY),
            program: joules(keys::PROGRAM_ENERGY),
            erase: joules(keys::ERASE_ENERGY),
        }
    }

    pub fn of(&self, operations: Operations) -> f64 {
        operations.page_reads as f64 * self.read
            + operations.page_programs as f64 * self.program
            + operations.block_erases as f64 * self.erase
    }
}

impl std::ops::AddAssign for Operations {
    fn add_assign(&mut self, more: Self) {
        self.page_reads += more.page_reads;
        self.page_programs += more.page_programs;
        self.block_erases += more.block_erases;
    }
}
