//! How a copy of a drive has worn so far, and from that, when a drive like it turns read-only.
//!
//! Time is counted in the blocks that the copy has begun to fill. A *turn* is as many as it has. Blocks are told apart
//! only by their rank in wear, since which one is the most worn changes, and how worn it is grows steadily.

use crate::device::Device;
use crate::ftl::wear_spread;
use crate::nand::faults::{self, ERASE_FAILURE, PROGRAM_FAILURE};

/// A change of amplification from one doubling of time to the next is noise below this.
const LEAST_DRIFT: f64 = 0.02;
/// A larger one is a start that is soon over.
const MOST_DRIFT: f64 = 0.05;
/// What each further doubling keeps of a drift.
const DRIFT_KEPT: f64 = 0.85;

/// The drive whose end is asked for. It may have more blocks than the copy, and longer ones.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    pub blocks: f64,
    pub block_bytes: f64,
    /// So many of the most worn blocks do not grow in number with the drive.
    pub fixed_blocks: f64,
    /// The erases that a block takes, counted like the copy's.
    pub endurance: f64,
    /// It survives the loss of so many blocks.
    pub reserve: f64,
    /// Blocks lost by chance, for each that is filled.
    pub failures: f64,
    /// Under static wear levelling.
    pub spread: Option<f64>,
}

impl Subject {
    pub fn of(device: &Device) -> Self {
        let (geometry, settings, state) = (device.geometry(), device.settings(), device.faults());
        let chance = |one_in: u32| {
            if one_in > 0 {
                1.0 / f64::from(one_in)
            } else {
                0.0
            }
        };
        let programs = geometry.pages_per_block / geometry.stripe.units_per_group();
        Self {
            blocks: geometry.blocks.into(),
            block_bytes: geometry.block_size() as f64,
            fixed_blocks: 0.0,
            endurance: faults::erases_left(settings),
            reserve: f64::from(state.reserve_blocks) - f64::from(state.retired_blocks),
            failures: chance(settings.get(ERASE_FAILURE))
                + f64::from(programs) * chance(settings.get(PROGRAM_FAILURE)),
            spread: wear_spread(settings).map(f64::from),
        }
    }

    /// With so many times the blocks.
    pub fn times(self, times: f64) -> Self {
        Self {
            blocks: times * self.blocks,
            reserve: times * self.reserve,
            ..self
        }
    }
}

struct Snapshot {
    time: f64,
    /// What the host has stored.
    bytes: f64,
    erases: Vec<u32>,
}

/// Which drift of its amplification is taken to go on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Drift {
    Any,
    /// Among few and short blocks, GC gains from luck as time goes on. The real drive's does not.
    Rising,
    None,
}

pub(crate) struct History {
    block_bytes: f64,
    snapshots: Vec<Snapshot>,
    pub drift: Drift,
}

/// Of every block, the most worn first.
pub(super) fn ranked_erases(device: &Device) -> Vec<u32> {
    let mut erases: Vec<u32> = device.ftl().used_blocks().map(|it| it.erases).collect();
    erases.sort_unstable_by(|one, other| other.cmp(one));
    erases.resize(device.geometry().blocks as usize, 0);
    erases
}

/// The least value from which `holds`, which then goes on holding.
pub(super) fn least_where(holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    while !holds(high) && high < 1e18 {
        (low, high) = (high, 2.0 * high);
    }
    for _ in 0..16 {
        let middle = (low + high) / 2.0;
        *if holds(middle) { &mut high } else { &mut low } = middle;
    }
    high
}

impl History {
    pub fn new(copy: &Device) -> Self {
        let mut history = Self {
            block_bytes: copy.geometry().block_size() as f64,
            snapshots: Vec::new(),
            drift: Drift::Any,
        };
        history.note(copy, 0, 0);
        history
    }

    pub fn note(&mut self, copy: &Device, time: u64, bytes: u64) {
        self.snapshots.push(Snapshot {
            time: time as f64,
            bytes: bytes as f64,
            erases: ranked_erases(copy),
        });
    }

    fn last(&self) -> &Snapshot {
        &self.snapshots[self.snapshots.len() - 1]
    }

    fn blocks(&self) -> f64 {
        self.last().erases.len() as f64
    }

    pub fn turns(&self) -> f64 {
        self.last().time / self.blocks()
    }

    /// The mean erases of a block before the work.
    pub fn wear_at_start(&self) -> f64 {
        self.snapshots[0]
            .erases
            .iter()
            .map(|&erases| f64::from(erases))
            .sum::<f64>()
            / self.blocks()
    }

    /// The snapshots on either side of a past time, and how far it is from the first to the second.
    fn around(&self, time: f64) -> (&Snapshot, &Snapshot, f64) {
        let next = self
            .snapshots
            .partition_point(|snapshot| snapshot.time < time);
        let next = next.clamp(1, self.snapshots.len() - 1);
        let (before, after) = (&self.snapshots[next - 1], &self.snapshots[next]);
        (
            before,
            after,
            (time - before.time) / (after.time - before.time),
        )
    }

    fn past_erases(&self, time: f64) -> impl Iterator<Item = f64> {
        let (before, after, part) = self.around(time);
        let pairs = before.erases.iter().zip(&after.erases);
        pairs.map(move |(&old, &new)| f64::from(old) + part * (f64::from(new) - f64::from(old)))
    }

    /// How fast each rank has worn in the second half. Ranks that differ only by rounding or chance get their mean.
    fn rates(&self) -> Vec<f64> {
        let last = self.last();
        let growth = self.past_erases(last.time / 2.0).zip(&last.erases);
        let mut rates: Vec<f64> = growth.map(|(old, &new)| f64::from(new) - old).collect();
        let mut order: Vec<usize> = (0..rates.len()).filter(|&rank| rates[rank] > 0.0).collect();
        order.sort_by(|&one, &other| rates[other].total_cmp(&rates[one]));
        let mut rest = &order[..];
        while let Some(&first) = rest.first() {
            let least = rates[first] - 1.0 - rates[first].sqrt() / 2.0;
            let (alike, others) = rest.split_at(rest.partition_point(|&rank| rates[rank] >= least));
            let mean = alike.iter().map(|&rank| rates[rank]).sum::<f64>() / alike.len() as f64;
            alike.iter().for_each(|&rank| rates[rank] = mean);
            rest = others;
        }
        // Each block that is begun must be erased.
        let sum: f64 = rates.iter().sum();
        let even = 1.0 / self.blocks();
        rates
            .iter()
            .map(|rate| if sum > 0.0 { rate / sum } else { even })
            .collect()
    }

    /// The share of the blocks that would take the present wear, if all wore like the fastest.
    pub fn evenness(&self) -> f64 {
        1.0 / self.rates().into_iter().fold(0.0, f64::max) / self.blocks()
    }

    /// What the host has stored by a time, past or to come.
    fn bytes_at(&self, time: f64) -> f64 {
        let last = self.last();
        if time <= last.time {
            let (before, after, part) = self.around(time);
            return before.bytes + part * (after.bytes - before.bytes);
        }

        let per_block =
            |until: f64| (self.bytes_at(until) - self.bytes_at(until / 2.0)) / (until / 2.0);
        let [first, second, mut rate] = [4.0, 2.0, 1.0].map(|part| per_block(last.time / part));
        let (earlier, later) = ((second / first).ln(), (rate / second).ln());
        let least = earlier.abs().min(later.abs());
        let may_go_on = self.drift == Drift::Any || (self.drift == Drift::Rising && later < 0.0);
        let drifts = may_go_on && earlier * later > 0.0 && least > LEAST_DRIFT && least.is_finite();
        let mut drift = if drifts {
            least.min(MOST_DRIFT).copysign(later)
        } else {
            0.0
        };

        let (mut from, mut bytes) = (last.time, last.bytes);
        while from < time {
            drift *= DRIFT_KEPT;
            rate *= drift.exp();
            bytes += rate * (time - from).min(from);
            from *= 2.0;
        }
        bytes
    }

    /// How many of the subject's blocks each rank stands for.
    fn weights(&self, subject: &Subject) -> impl Iterator<Item = f64> + Clone + use<> {
        let fixed = subject
            .fixed_blocks
            .min(self.blocks().min(subject.blocks) / 2.0)
            .round();
        let others = (subject.blocks - fixed) / (self.blocks() - fixed);
        (0..).map(move |rank| if f64::from(rank) < fixed { 1.0 } else { others })
    }

    /// When the subject has lost more blocks than its reserve, if each rank goes on wearing as it does. A replaced block wears anew.
    fn end_unlevelled(&self, subject: &Subject, rates: &[f64]) -> f64 {
        let (last, weights) = (self.last(), self.weights(subject));
        let lost = |(erases, weight): (f64, f64)| weight * (erases / subject.endurance).floor();
        least_where(|time| {
            let worn_out: f64 = if time <= last.time {
                self.past_erases(time).zip(weights.clone()).map(lost).sum()
            } else {
                let later =
                    |(&erases, rate): (&u32, &f64)| f64::from(erases) + rate * (time - last.time);
                last.erases
                    .iter()
                    .zip(rates)
                    .map(later)
                    .zip(weights.clone())
                    .map(lost)
                    .sum()
            };
            worn_out + subject.failures * time * subject.blocks / self.blocks() > subject.reserve
        })
    }

    /// Static levelling lifts the blocks in waves, each by the spread and one more. So the end comes a whole number of
    /// waves after that of a drive with less endurance. Before a wave has been seen, the mean block is taken to lag by the spread.
    fn end_levelled(&self, subject: &Subject, spread: f64, rates: &[f64]) -> f64 {
        let (last, wave) = (self.last(), spread + 1.0);
        let reached =
            f64::from(last.erases[(last.erases.len() / 25 + 1).min(last.erases.len() - 1)]);
        let waves = ((subject.endurance - reached) / wave).ceil().max(0.0);
        let weaker = Subject {
            endurance: subject.endurance - waves * wave,
            ..*subject
        };
        let least_at_start = self.snapshots[0].erases.last().copied().unwrap_or(0);
        let has_seen_a_wave = reached >= f64::from(least_at_start) + spread;
        let end = if waves == 0.0 || has_seen_a_wave {
            self.end_unlevelled(&weaker, rates) + waves * wave * self.blocks()
        } else {
            let left = subject.endurance - spread - self.wear_at_start();
            (left * self.blocks()).max(self.end_unlevelled(subject, rates))
        };
        end.min((subject.reserve + 1.0) / subject.failures * self.blocks() / subject.blocks)
    }

    fn end(&self, subject: &Subject, rates: &[f64]) -> f64 {
        match subject.spread {
            Some(spread) => self.end_levelled(subject, spread, rates),
            None => self.end_unlevelled(subject, rates),
        }
    }

    /// Whether the copy has already been run as far as that.
    pub fn reaches_the_end(&self, subject: &Subject) -> bool {
        self.end(subject, &self.rates()) <= self.last().time
    }

    /// What the host can store on the subject until it turns read-only.
    pub fn life(&self, subject: &Subject) -> f64 {
        if subject.endurance <= 0.0 || subject.reserve < 0.0 {
            return 0.0;
        }
        let rates = self.rates();
        let blocks_for_one = match subject.spread {
            Some(_) => subject.blocks / self.blocks(),
            None => rates
                .iter()
                .zip(self.weights(subject))
                .map(|(rate, weight)| rate * weight)
                .sum(),
        };
        self.bytes_at(self.end(subject, &rates)) * blocks_for_one * subject.block_bytes
            / self.block_bytes
    }
}
