//! The figures by which results are compared.

use vssd_model::stats::{Activity, ByCause, Latency, Percentiles, Stats};

use super::text;

pub struct Figure {
    pub title: &'static str,
    pub full_title: &'static str,
    /// From the whole result, and from the stretch of it that is shown.
    read: fn(&Stats, &Activity) -> Option<f64>,
    pub show: fn(f64) -> String,
    /// Whether a cell also gives its change from the first row.
    pub is_relative: bool,
    /// Whether its column is left out when it is 0 throughout.
    pub is_rare: bool,
}

impl Figure {
    pub(crate) const fn new(
        [title, full_title]: [&'static str; 2],
        show: fn(f64) -> String,
        read: fn(&Stats, &Activity) -> Option<f64>,
    ) -> Self {
        Self {
            title,
            full_title,
            read,
            show,
            is_relative: false,
            is_rare: false,
        }
    }

    const fn relative(self) -> Self {
        Self {
            is_relative: true,
            ..self
        }
    }

    pub(crate) const fn rare(self) -> Self {
        Self {
            is_rare: true,
            ..self
        }
    }

    pub fn of(&self, result: &Stats) -> Option<f64> {
        self.within(result, result.lead())
    }

    pub fn within(&self, result: &Stats, stretch: &Activity) -> Option<f64> {
        (self.read)(result, stretch)
    }
}

/// A buffer that answers writes at once makes the next flush wait instead, so only the sum is fair.
fn wait_of_a_write(result: &Stats, stretch: &Activity) -> Option<f64> {
    let Latency { write, flush, .. } = stretch.latency;
    let total = |of: Percentiles| of.mean_us * of.count as f64;
    (write.count > 0 && !is_overloaded(result))
        .then(|| (total(write) + total(flush)) / write.count as f64 / 1e6)
}

pub(crate) fn is_overloaded(result: &Stats) -> bool {
    result.trace.as_ref().is_some_and(|trace| trace.overloaded)
}

pub(crate) const AMPLIFICATION: Figure = Figure::new(
    ["write amp.", "Write amplification"],
    text::ratio,
    |_, stretch| stretch.write_amplification,
);
pub(crate) const WRITTEN: Figure = Figure::new(
    ["written", "Written to the drive"],
    text::amount,
    |_, stretch| Some(stretch.host.bytes_stored() as f64),
);
pub(crate) const PROGRAMMED: Figure = Figure::new(
    ["programmed", "Programmed into flash"],
    text::amount,
    |result, stretch| Some(result.bytes_in(stretch.nand.total.page_programs)),
)
.relative();
pub(crate) const GC_COPIES: Figure = Figure::new(
    ["GC copies", "Copied by GC"],
    text::amount,
    |result, stretch| Some(result.bytes_in(stretch.nand.by_cause.gc.page_programs)),
);
pub(crate) const PADDING: Figure =
    Figure::new(["padding", "Padding"], text::amount, |result, stretch| {
        Some(result.bytes_in(stretch.nand.by_cause.padding.page_programs))
    })
    .rare();
pub(crate) const OTHER: Figure = Figure::new(
    ["other", "Other programs"],
    text::amount,
    |result, stretch| {
        let ByCause {
            mapping,
            wear_levelling,
            bad_blocks,
            slc_folding,
            ..
        } = stretch.nand.by_cause;
        Some(
            [mapping, wear_levelling, bad_blocks, slc_folding]
                .iter()
                .map(|done| result.bytes_in(done.page_programs))
                .sum(),
        )
    },
)
.rare();
/// A phase has no such figure, so this is always the work's.
pub(crate) const OWED: Figure = Figure::new(
    ["owed", "Cleaning still owed"],
    text::amount,
    |result, _| Some(result.lead().owed?.pages as f64 * result.bytes_in(1)),
);
pub(crate) const ERASES: Figure = Figure::new(
    ["erases", "Block erases"],
    |erases| text::count(erases.round() as u64),
    |_, stretch| Some(stretch.nand.total.block_erases as f64),
);
pub(crate) const FLASH_TIME: Figure =
    Figure::new(["flash time", "Flash time"], text::seconds, |_, stretch| {
        Some(stretch.time.busy_s)
    })
    .relative();
pub(crate) const ENERGY: Figure = Figure::new(["energy", "Energy"], text::joules, |_, stretch| {
    Some(stretch.energy.total_j)
});
pub(crate) const WAIT: Figure = Figure::new(
    ["write + flush", "Mean wait of a write, with flushes"],
    text::seconds,
    wait_of_a_write,
)
.relative();
/// How often the work could be done in the real drive's life. Unlike the bytes, it is fair to one that writes less for it.
pub(crate) const RUNS_IN_A_LIFE: Figure = Figure::new(
    ["runs in a lifetime", "Runs in a lifetime"],
    text::times,
    |result, _| Some(result.real_bytes()? / WRITTEN.of(result).filter(|&bytes| bytes > 0.0)?),
)
.relative();
/// The share of the drive's life that the work took.
pub(crate) const WEAR: Figure = Figure::new(["wear", "Wear"], text::ratio, |result, stretch| {
    RUNS_IN_A_LIFE
        .within(result, stretch)
        .map(f64::recip)
        .filter(|share| share.is_finite())
});
