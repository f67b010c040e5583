//! How long the drive lasts, in the words of a summary, and what that rests on.

mod remedies;
mod unknowns;

use super::figures::{Figure, PROGRAMMED, WRITTEN};
use super::text::{self, amount, printable};
pub(crate) use unknowns::Unknown;
use vssd_model::config::keys;
use vssd_model::nand::keys::{CAPACITY, ENDURANCE, USED};
use vssd_model::stats::lifetime::{DAY_S, NoRate, SHORTEST_RUN_S};
use vssd_model::stats::{RealLifetime, Stats};

/// Beyond thirty years, something else ends a drive.
const DECADES_IN_DAYS: f64 = 30.0 * 365.25;
/// A smaller gain is within the error of the trials.
const LEAST_GAIN: f64 = 1.1;

pub(crate) const LASTS: Figure = Figure::new(
    ["lasts", "Lifetime of the real drive"],
    text::life,
    |result, _| real_days(result),
)
.rare();

pub fn real_days(result: &Stats) -> Option<f64> {
    Some(result.real_bytes()? / result.bytes_a_day()?)
}

/// Why a run has no rate of work, and what to do about it.
pub fn why_no_rate(result: &Stats) -> Option<String> {
    let advice = match result.run {
        Some(_) => ", or state the rate with --runs-per-day",
        None => "",
    };
    Some(
        match result
            .own_rate()
            .err()
            .filter(|_| result.runs_a_day.is_none())?
        {
            NoRate::Emulated => format!(
                "without KVM the guest ran at the emulator's pace; use --clock virtual{advice}"
            ),
            NoRate::TooShort(0.0) if result.run.is_none() => "the requests have no times".into(),
            NoRate::TooShort(seconds) if result.watch.is_some() => format!(
                "a watch of {} shows no lasting rate; it takes a minute, and a day is best",
                text::span(seconds)
            ),
            NoRate::TooShort(seconds) => format!(
                "a run of {} shows no lasting rate; run it for longer{advice}",
                text::span(seconds)
            ),
        },
    )
}

/// For a result that gives its days all the same.
pub(super) fn note(result: &Stats) -> Option<String> {
    if let Some(watch) = result.watch.as_ref().filter(|watch| watch.seconds > 0.0) {
        return (watch.seconds < DAY_S && real_days(result).is_some()).then(|| {
            format!(
                "the lifetime assumes that the machine goes on as in these {}; a watch of a day takes in its nightly jobs too",
                text::span(watch.seconds)
            )
        });
    }
    let is_short = result.work_s.unwrap_or(result.lead().time.elapsed_s) < SHORTEST_RUN_S;
    (result.run.is_none() && is_short && real_days(result).is_some()).then(|| {
        "a run of seconds cannot tell how long the drive will last: its days assume that these requests go on day and night"
            .into()
    })
}

/// The answer of a result that has worn its drive.
pub(crate) struct Answer<'a> {
    result: &'a Stats,
    pub bytes: f64,
    /// None in the counters of an earlier release.
    pub real: Option<RealLifetime>,
}

impl<'a> Answer<'a> {
    pub fn of(result: &'a Stats) -> Option<Self> {
        let real = result.lead().lifetime.and_then(|lifetime| lifetime.real);
        Some(Self {
            result,
            bytes: result.real_bytes()?,
            real,
        })
    }

    fn days(&self, bytes: f64) -> Option<f64> {
        Some(bytes / self.result.bytes_a_day()?)
    }

    /// A lifetime in time where the run has a rate, and otherwise in bytes.
    pub fn show(&self, bytes: f64) -> String {
        self.days(bytes).map_or(amount(bytes), text::life)
    }

    pub fn pace(&self) -> String {
        let stated = self.result.run.as_ref().and_then(|run| run.runs_per_day);
        stated.map_or("this rate".into(), |stated| format!("{stated} runs a day"))
    }

    /// Such as `the real drive of 8 GiB`.
    pub fn drive(&self) -> String {
        let config = &self.result.config;
        let used = config.percent(USED).filter(|&used| used > 0.0);
        let used = used
            .map(|used| format!(", {used}% used"))
            .unwrap_or_default();
        match self.real {
            Some(real) if real.capacity > config.number(CAPACITY) => {
                format!("the real drive of {}{used}", amount(real.capacity as f64))
            }
            Some(real) => format!("this drive of {}{used}", amount(real.capacity as f64)),
            None => "the real drive".into(),
        }
    }

    fn life(&self, bytes: f64) -> String {
        match self.days(bytes) {
            Some(days) => format!(
                "{} at {}, or {} of such writes",
                text::days(days),
                self.pace(),
                amount(bytes)
            ),
            None => format!("{} of such writes", amount(bytes)),
        }
    }

    /// For a lifetime of decades.
    pub fn outlives_the_writes(&self) -> Option<String> {
        let is_long = |bytes: f64| self.days(bytes).is_some_and(|days| days > DECADES_IN_DAYS);
        let low = self.real.map_or(self.bytes, |real| real.low_bytes);
        is_long(self.bytes).then(|| match is_long(low) {
            true => "writes will not be what ends this drive".into(),
            false => format!("as it is modelled, writes will not be what ends this drive, but at worst they do after {}", self.show(low)),
        })
    }

    pub fn range(&self, low: f64, high: f64) -> String {
        format!("{} to {}", self.show(low), self.show(high))
    }

    /// The lines that a summary opens with.
    pub fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![(
            "lifetime",
            format!("{}, for {}", self.life(self.bytes), self.drive()),
        )];
        lines.extend(self.outlives_the_writes().map(|verdict| ("", verdict)));
        lines.extend(
            why_no_rate(self.result).map(|cause| ("how long", format!("cannot tell: {cause}"))),
        );
        if let (Some(real), Some(first)) = (self.real, self.unknowns().first()) {
            let range = self.range(real.low_bytes, real.high_bytes);
            lines.push(("range", format!("{range}; {} matters most", first.name)));
        }
        for Unknown { name, span, advice } in self.unknowns() {
            lines.push(("", format!("{name} alone, {}: {advice}", self.alone(span))));
        }
        lines.extend(self.worst_together().map(|worst| ("", worst)));

        let culprits = self
            .culprits()
            .into_iter()
            .map(|(path, share)| format!("{path} ({:.0}%)", 100.0 * share));
        let culprits = culprits.collect::<Vec<String>>().join(", ");
        lines.extend((!culprits.is_empty()).then_some(("worn by", culprits)));
        for (index, remedy) in self.remedies().iter().enumerate() {
            let label = if index == 0 { "what would help" } else { "" };
            lines.push((label, format!("{}: {}", remedy.change, self.gain(remedy))));
        }
        lines
    }

    /// What the lifetime rests on.
    pub fn grounds(&self) -> Vec<(&'static str, String)> {
        let (result, config) = (self.result, &self.result.config);
        let each_day = result.runs_a_day.map(|runs| {
            let [written, programmed] =
                [WRITTEN, PROGRAMMED].map(|figure| amount(runs * figure.of(result).unwrap_or(0.0)));
            format!("{written} written and {programmed} programmed")
        });

        let erases = format!(
            "{} erases of each block",
            text::count(config.number(ENDURANCE))
        );
        let endurance = match (
            self.real,
            config.name(keys::RATED).filter(|it| !it.is_empty()),
        ) {
            (None, _) => format!(
                "assumed to be {erases}; an earlier release saved this lifetime, and assumed even wear"
            ),
            (_, Some(rating)) => {
                let workload = config.name(keys::RATED_FOR).unwrap_or_default();
                format!(
                    "{erases}, with which the real drive takes its rated {} of {workload} writes",
                    printable(rating)
                )
            }
            (Some(real), _) if real.unknowns.endurance.is_none() => format!("{erases}, as given"),
            _ => format!("assumed to be {erases}"),
        };

        let is_scaled = |real: &RealLifetime| real.capacity > config.number(CAPACITY);
        let of_model = self
            .real
            .filter(|real| is_scaled(real) && result.watch.is_none())
            .zip(result.lead().lifetime)
            .map(|(real, model)| {
                let work = match real.work_has_shrunk {
                    true => "is taken to cover all of it too",
                    false => "keeps its size",
                };
                format!(
                    "{}; on the real drive the work {work} (scale.work)",
                    self.life(model.bytes)
                )
            });
        let runs = WRITTEN
            .of(result)
            .filter(|&bytes| bytes > 0.0 && result.watch.is_none());
        let runs = runs.map(|bytes| {
            format!(
                "{} would last for {} such runs",
                self.drive(),
                text::times(self.bytes / bytes)
            )
        });

        let lines = [
            ("each day", each_day),
            ("endurance", Some(endurance)),
            ("wear", runs),
            ("the model lasts", of_model),
        ];
        lines
            .into_iter()
            .filter_map(|(label, line)| Some((label, line?)))
            .collect()
    }
}
