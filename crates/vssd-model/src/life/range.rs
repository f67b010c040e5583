//! The cases beside the drive as it is modelled: what is not known of it, and what might help.

use super::Outlook;
use super::case::Case;
use crate::config::{Config, Knowable, keys};
use crate::ftl::{self, placement};
use crate::settings::Feature;
use crate::stats::{RealLifetime, Remedies, Span, Unknowns};

/// An assumed endurance may be this many times too high, or too low.
const DOUBT_OF_ENDURANCE: f64 = 2.0;
/// Made-up requests are scattered and of one size. Real ones may wear this many times more, or less.
const DOUBT_OF_ADDRESSES: f64 = 2.0;
/// Resting data on less of the drive than this is not worth a trim.
const LEAST_TO_TRIM: f64 = 0.05;

/// How a case differs from the real drive as it is modelled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Other {
    Firmware,
    Untrimmed,
    /// Another firmware, and never trimmed.
    Both,
    Trimmed,
    Doubled,
}

impl Outlook {
    /// The other firmwares that a real drive may have. Only a profile of a real drive has any.
    fn firmwares(&self) -> Vec<Config> {
        let settings = &self.settings;
        let is_open = |thing: Knowable| {
            !settings.get(keys::VALIDATION).is_empty() && !thing.is_among(settings.get(keys::KNOWN))
        };
        let levelling = if self.beginning.subject.spread.is_some() {
            "dynamic"
        } else {
            "static"
        };
        let placement = if settings.has(Feature::SingleStream) {
            placement::SEPARATING
        } else {
            placement::MIXING
        };
        let has_streams =
            settings.optional(ftl::LOG_BLOCKS).is_none() && !settings.has(Feature::OwnGc);
        let changes = [
            (
                is_open(Knowable::Levelling),
                ftl::keys::WEAR_LEVELLING,
                levelling,
            ),
            (
                is_open(Knowable::Placement) && has_streams,
                ftl::keys::PLACEMENT,
                placement,
            ),
        ];
        let mut configs = vec![self.as_modelled.config.clone()];
        for (_, key, value) in changes.into_iter().filter(|change| change.0) {
            configs.extend(
                configs
                    .clone()
                    .into_iter()
                    .map(|config| config.set(key.text(), value)),
            );
        }
        configs.split_off(1)
    }

    pub(super) fn other_cases(&self) -> Vec<(Other, Case)> {
        let real = &self.as_modelled;
        let may_be_fuller = !real.is_aged || self.settings.get(keys::FILL) < 100.0;
        let untrimmed = may_be_fuller.then(|| Case {
            resting: 1.0,
            is_aged: true,
            ..real.clone()
        });
        let in_use = self.settings.get(keys::IN_USE) / 100.0;
        let can_be_trimmed = real.resting > in_use + LEAST_TO_TRIM && !self.is_all_over;

        let mut cases = Vec::new();
        for config in self.firmwares() {
            let with_it = |case: &Case| Case {
                config: config.clone(),
                ..case.clone()
            };
            cases.push((Other::Firmware, with_it(real)));
            cases.extend(untrimmed.iter().map(|case| (Other::Both, with_it(case))));
        }
        cases.extend(untrimmed.map(|case| (Other::Untrimmed, case)));
        cases.extend(can_be_trimmed.then(|| {
            (
                Other::Trimmed,
                Case {
                    resting: in_use,
                    ..real.clone()
                },
            )
        }));
        cases.push((
            Other::Doubled,
            Case {
                capacity: 2 * real.capacity,
                ..real.clone()
            },
        ));
        cases
    }

    /// `others` has each case's lifetime as a multiple of the modelled drive's.
    pub(super) fn with_its_range(
        &self,
        others: &[(Other, f64)],
        with_endurance: impl Fn(f64) -> f64,
    ) -> RealLifetime {
        let (bytes, capacity) = (with_endurance(1.0).round(), self.as_modelled.capacity);
        let lives = |wanted: &[Other]| -> Vec<f64> {
            let found = others.iter().filter(|(other, _)| wanted.contains(other));
            found.map(|(_, times)| (times * bytes).round()).collect()
        };
        let span = |wanted: &[Other]| Span::around(bytes, &lives(wanted));
        let is_known = Knowable::Endurance.is_among(self.settings.get(keys::KNOWN));
        let doubted = [1.0 / DOUBT_OF_ENDURANCE, DOUBT_OF_ENDURANCE]
            .map(|times| with_endurance(times).round());
        let endurance = Span::around(bytes, &doubted).filter(|_| !is_known);
        let fills: &[Other] = match self.watch.as_ref().is_some_and(|it| it.may_be_emptier) {
            true => &[Other::Untrimmed, Other::Trimmed],
            false => &[Other::Untrimmed],
        };
        let of_the_drive = span(&[fills, &[Other::Firmware, Other::Both]].concat());
        // Writes in order would not be amplified at all.
        let best = self.amplification.unwrap_or(1.0).max(DOUBT_OF_ADDRESSES);
        let addresses = [1.0 / DOUBT_OF_ADDRESSES, best].map(|times| (times * bytes).round());
        let addresses = Span::around(bytes, &addresses)
            .filter(|_| self.watch.as_ref().is_some_and(|it| it.untraced));
        let together = |end: fn(Span) -> f64| {
            let ends = [of_the_drive, endurance, addresses].into_iter().flatten();
            let both = |one: f64, other: f64| (one * other / bytes.max(1.0)).round();
            ends.map(end).reduce(both).unwrap_or(bytes)
        };

        RealLifetime {
            capacity,
            bytes,
            low_bytes: together(|span| span.low_bytes),
            high_bytes: together(|span| span.high_bytes),
            work_has_shrunk: self.is_all_over && capacity > self.geometry.size,
            unknowns: Unknowns {
                endurance,
                firmware: span(&[Other::Firmware]),
                trimming: span(fills),
                addresses,
            },
            remedies: Remedies {
                trimmed_bytes: lives(&[Other::Trimmed]).pop(),
                bytes_in_use: self.own_pages as u64 * u64::from(self.geometry.page_size),
                doubled_bytes: lives(&[Other::Doubled]).pop(),
            },
            ..RealLifetime::default()
        }
    }
}
