//! A drive as the search has it so far.

use std::collections::BTreeMap;

use super::constants::{Constant, Unit};
use vssd_model::units::exact_size;
use vssd_model::{buffer, config, ftl, nand};

/// With fewer erase units than this, GC would withhold the whole spare.
const LEAST_UNITS: f64 = 32.0;
pub(super) const USUAL_UNITS: f64 = 256.0;
/// With several streams, a rule nearer to FIFO goes through long cycles, of which a figure would catch any part.
const MOST_AGE_WEIGHT_OF_STREAMS: f64 = 400.0;
/// Those that firmware may have, with their streams.
pub(super) const PLACEMENTS: [(&str, f64); 3] =
    [("sequential", 1.0), ("two-region", 2.0), ("dac", 4.0)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub page_kib: u32,
    pub channels: u32,
    pub dies_per_channel: u32,
    pub planes: u32,
    /// It works on one request at a time, like a memory card.
    pub is_serial: bool,
}

impl Shape {
    pub fn dies(&self) -> f64 {
        f64::from(self.channels * self.dies_per_channel)
    }

    /// What all dies program at once.
    pub fn row_bytes(&self) -> f64 {
        self.dies() * f64::from((self.planes * self.page_kib) << 10)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub value: f64,
    /// What is plausible before fitting: this value, give or take this much of its logarithm.
    pub expected: f64,
    pub spread: f64,
}

impl Estimate {
    pub fn around(expected: f64, spread: f64) -> Self {
        Self {
            value: expected,
            expected,
            spread,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Draft {
    pub capacity: u64,
    pub shape: Shape,
    pub placement: &'static str,
    pub gc: &'static str,
    pub is_protected: bool,
    /// A mechanism whose constants are missing is switched off.
    pub constants: BTreeMap<Constant, Estimate>,
}

/// What a setting's value rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    Capacity,
    Assumed,
    Shape,
    Policy,
    Protection,
    Suspension,
    Constant(Constant),
    Given,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub key: String,
    pub value: String,
    pub basis: Basis,
}

impl Draft {
    pub fn value(&self, constant: Constant) -> Option<f64> {
        self.constants.get(&constant).map(|estimate| estimate.value)
    }

    pub fn set(&mut self, constant: Constant, value: f64) {
        let (mut least, mut most) = constant.about().range;
        if constant == Constant::EraseUnit {
            least = least.max(2.0 * self.shape.row_bytes());
            most = most.min(self.capacity as f64 / LEAST_UNITS).max(least);
        }
        if constant == Constant::UnitRead {
            most = self.value(Constant::PageRead).unwrap_or(most);
        }
        if constant == Constant::AgeWeight && self.placement != "sequential" {
            most = MOST_AGE_WEIGHT_OF_STREAMS;
        }
        self.constants
            .entry(constant)
            .and_modify(|estimate| estimate.value = value.clamp(least, most));
    }

    pub fn with(mut self, constant: Constant, estimate: Estimate) -> Self {
        self.constants.insert(constant, estimate);
        self.set(constant, estimate.value);
        self
    }

    pub fn without(mut self, constant: Constant) -> Self {
        self.constants.remove(&constant);
        self
    }

    pub fn streams(&self) -> f64 {
        PLACEMENTS
            .iter()
            .find(|(name, _)| *name == self.placement)
            .map_or(1.0, |&(_, streams)| streams)
    }

    /// The spare that is fitted is what GC has to work with, so that it need not change with the erase unit or the streams.
    fn withheld_percent(&self) -> f64 {
        100.0 * (2.0 + self.streams()) * self.value(Constant::EraseUnit).unwrap_or(0.0)
            / self.capacity as f64
    }

    /// Its settings, in which those that the user has `given` take the place of ours.
    pub fn lines(&self, given: &[(String, String)]) -> Vec<Line> {
        use Basis::{Assumed, Capacity, Given, Policy, Protection, Suspension};
        use nand::keys as flash;
        let Shape {
            page_kib,
            channels,
            dies_per_channel,
            planes,
            is_serial,
        } = self.shape;
        // The energies of Li, Yang and Tseng, scaled by page size like every profile's.
        let energy = |of_4k: f64| format!("{}uJ", of_4k * f64::from(page_kib) / 4.0);
        let chosen = [
            (flash::CAPACITY.text(), exact_size(self.capacity), Capacity),
            (flash::FULL_SIZE.text(), exact_size(self.capacity), Capacity),
            (flash::FAITHFUL.text(), "true".into(), Assumed),
            (
                flash::PAGE_SIZE.text(),
                format!("{page_kib}K"),
                Basis::Shape,
            ),
            (flash::CHANNELS.text(), channels.to_string(), Basis::Shape),
            (
                flash::DIES_PER_CHANNEL.text(),
                dies_per_channel.to_string(),
                Basis::Shape,
            ),
            (flash::PLANES.text(), planes.to_string(), Basis::Shape),
            (flash::MULTI_PLANE.text(), "true".into(), Assumed),
            (flash::ERASE_UNIT.text(), "superblock".into(), Assumed),
            (flash::BITS_PER_CELL.text(), "3".into(), Assumed),
            (flash::ERASE_TIME.text(), "5ms".into(), Assumed),
            (
                flash::SUSPEND.text(),
                self.value(Constant::SuspendStep).is_some().to_string(),
                Suspension,
            ),
            (flash::SUSPEND_TIME.text(), "5us".into(), Assumed),
            (flash::ENDURANCE.text(), "3000".into(), Assumed),
            (flash::READ_ENERGY.text(), energy(4.72), Assumed),
            (flash::PROGRAM_ENERGY.text(), energy(29.0), Assumed),
            (flash::ERASE_ENERGY.text(), energy(108.0), Assumed),
            (nand::MAPPING_UNIT.text(), "4K".into(), Assumed),
            (ftl::keys::PLACEMENT.text(), self.placement.into(), Policy),
            (ftl::keys::GC_POLICY.text(), self.gc.into(), Policy),
            (ftl::keys::WEAR_LEVELLING.text(), "static".into(), Assumed),
            (ftl::keys::WEAR_SPREAD_SHARE.text(), "2".into(), Assumed),
            (buffer::keys::SIZE.text(), "4K".into(), Assumed),
            (buffer::keys::WRITE_BACK.text(), "16M".into(), Assumed),
            (
                buffer::keys::PROTECTED.text(),
                self.is_protected.to_string(),
                Protection,
            ),
        ];
        let serial =
            is_serial.then(|| (config::keys::QUEUE_DEPTH.text(), "1".into(), Basis::Shape));
        let fitted = self.constants.iter().map(|(&constant, estimate)| {
            let text = match constant {
                Constant::EraseUnit => (estimate.value / self.shape.row_bytes())
                    .round()
                    .clamp(2.0, flash::MOST_PAGES_PER_BLOCK.into())
                    .to_string(),
                Constant::LeastGarbage => Unit::Percent.text(100.0 - estimate.value),
                // It is fitted as that of a usual unit, so that erases keep their share of the time whatever the unit.
                Constant::Erase => Unit::Micros.text(
                    estimate.value * self.value(Constant::EraseUnit).unwrap_or(0.0) * USUAL_UNITS
                        / self.capacity as f64,
                ),
                Constant::Spare => Unit::Percent.text(estimate.value + self.withheld_percent()),
                _ => constant.about().unit.text(estimate.value),
            };
            (constant.about().key, text, Basis::Constant(constant))
        });
        let given = given
            .iter()
            .map(|(key, value)| (key.as_str(), value.clone(), Given));

        let mut lines: Vec<Line> = Vec::new();
        for (key, value, basis) in chosen
            .into_iter()
            .chain(serial)
            .chain(fitted)
            .map(|(key, value, basis)| (key as &str, value, basis))
            .chain(given)
        {
            lines.retain(|line| line.key != key);
            lines.push(Line {
                key: key.into(),
                value,
                basis,
            });
        }
        lines
    }
}

impl std::fmt::Display for Draft {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Shape {
            page_kib,
            channels,
            dies_per_channel,
            planes,
            ..
        } = self.shape;
        write!(out, "{} placement, {} GC, ", self.placement, self.gc)?;
        write!(
            out,
            "{channels} × {dies_per_channel} × {planes} × {page_kib}K"
        )?;
        self.constants.iter().try_for_each(|(constant, estimate)| {
            write!(
                out,
                ", {constant:?} {}",
                constant.about().unit.text(estimate.value)
            )
        })
    }
}
