//! The figures by which results are compared.

use serde_json::Value;

use super::table::{field, lead, number};
use super::text;

pub(crate) struct Figure {
    pub title: &'static str,
    pub full_title: &'static str,
    /// From the whole result, and from the stretch of it that is shown.
    read: fn(&Value, &Value) -> Option<f64>,
    pub show: fn(f64) -> String,
    /// Whether a cell also gives its change from the first row.
    pub is_relative: bool,
    /// Whether its column is left out when it is 0 throughout.
    pub is_rare: bool,
}

impl Figure {
    const fn new(
        [title, full_title]: [&'static str; 2],
        show: fn(f64) -> String,
        read: fn(&Value, &Value) -> Option<f64>,
    ) -> Self {
        Self { title, full_title, read, show, is_relative: false, is_rare: false }
    }

    const fn relative(self) -> Self {
        Self { is_relative: true, ..self }
    }

    const fn rare(self) -> Self {
        Self { is_rare: true, ..self }
    }

    pub fn of(&self, result: &Value) -> Option<f64> {
        self.within(result, lead(result))
    }

    pub fn within(&self, result: &Value, stretch: &Value) -> Option<f64> {
        (self.read)(result, stretch)
    }
}

fn programmed(result: &Value, stretch: &Value, causes: &[&str]) -> Option<f64> {
    let pages: f64 = causes.iter().map(|&cause| number(&stretch["nand"]["by_cause"][cause], "page_programs")).sum();
    Some(pages * number(result, "config.nand.page_size"))
}

/// A buffer that answers writes at once makes the next flush wait instead, so only the sum is fair.
fn wait_of_a_write(result: &Value, stretch: &Value) -> Option<f64> {
    let total = |op: &str| number(&stretch["latency"][op], "mean_us") * number(&stretch["latency"][op], "count");
    let writes = number(stretch, "latency.write.count");
    (writes > 0.0 && !is_overloaded(result)).then(|| (total("write") + total("flush")) / writes / 1e6)
}

pub(crate) fn is_overloaded(result: &Value) -> bool {
    result["trace"]["overloaded"] == true
}

pub(crate) const AMPLIFICATION: Figure =
    Figure::new(["write amp.", "Write amplification"], text::ratio, |_, stretch| {
        stretch["write_amplification"].as_f64()
    });
pub(crate) const WRITTEN: Figure = Figure::new(["written", "Written to the drive"], text::amount, |_, stretch| {
    Some(number(stretch, "host.bytes_written") + number(stretch, "host.bytes_filled"))
});
pub(crate) const PROGRAMMED: Figure =
    Figure::new(["programmed", "Programmed into flash"], text::amount, |result, stretch| {
        Some(number(stretch, "nand.page_programs") * number(result, "config.nand.page_size"))
    })
    .relative();
pub(crate) const GC_COPIES: Figure =
    Figure::new(["GC copies", "Copied by GC"], text::amount, |result, stretch| programmed(result, stretch, &["gc"]));
const PADDING: Figure =
    Figure::new(["padding", "Padding"], text::amount, |result, stretch| programmed(result, stretch, &["padding"]))
        .rare();
const OTHER: Figure = Figure::new(["other", "Other programs"], text::amount, |result, stretch| {
    programmed(result, stretch, &["mapping", "wear_levelling", "bad_blocks", "slc_folding"])
})
.rare();
pub(crate) const OWED: Figure = Figure::new(["owed", "Cleaning still owed"], text::amount, |result, stretch| {
    Some(field(stretch, "owed.pages").as_f64()? * number(result, "config.nand.page_size"))
});
const ERASES: Figure = Figure::new(
    ["erases", "Block erases"],
    |erases| text::count(erases.round() as u64),
    |_, stretch| field(stretch, "nand.block_erases").as_f64(),
);
pub(crate) const FLASH_TIME: Figure =
    Figure::new(["flash time", "Flash time"], text::seconds, |_, stretch| field(stretch, "time.busy_s").as_f64())
        .relative();
pub(crate) const ENERGY: Figure =
    Figure::new(["energy", "Energy"], text::joules, |_, stretch| field(stretch, "energy.total_j").as_f64());
pub(crate) const WAIT: Figure =
    Figure::new(["write + flush", "Mean wait of a write, with flushes"], text::seconds, wait_of_a_write).relative();
/// The first release's counters have it only under `wear`.
pub(crate) const LIFETIME: Figure =
    Figure::new(["lifetime writes", "Lifetime writes"], text::amount, |result, stretch| {
        field(stretch, "lifetime.bytes").as_f64().or(field(result, "wear.lifetime_bytes").as_f64())
    });

/// How often the work could be done in the drive's life. Unlike the bytes, it is fair to one that writes less for it.
pub(crate) const RUNS_IN_A_LIFE: Figure =
    Figure::new(["runs in a lifetime", "Runs in a lifetime"], text::times, |result, stretch| {
        Some(LIFETIME.within(result, stretch)? / WRITTEN.within(result, stretch).filter(|&bytes| bytes > 0.0)?)
    })
    .relative();
/// The share of the drive's life that the work took.
pub(crate) const WEAR: Figure = Figure::new(["wear", "Wear"], text::ratio, |result, stretch| {
    RUNS_IN_A_LIFE.within(result, stretch).map(f64::recip).filter(|share| share.is_finite())
});

pub(crate) const COLUMNS: [&Figure; 11] =
    [&AMPLIFICATION, &WRITTEN, &PROGRAMMED, &GC_COPIES, &PADDING, &OTHER, &OWED, &ERASES, &FLASH_TIME, &ENERGY, &WAIT];
