//! What is not known of the real drive, how far each such thing widens the range, and how to settle it.

use super::{Answer, LEAST_GAIN};
use vssd_model::config::{Knowable, keys};
use vssd_model::stats::{Span, Unknowns};

/// Something that is not known of the real drive.
pub(crate) struct Unknown {
    pub name: &'static str,
    pub span: Span,
    /// How to settle it.
    pub advice: String,
}

impl Answer<'_> {
    /// The range that one unknown leaves on its own.
    pub fn alone(&self, span: Span) -> String {
        match span.high_bytes < LEAST_GAIN * span.low_bytes {
            true => "little change".into(),
            false => self.range(span.low_bytes, span.high_bytes),
        }
    }

    /// The one that matters most comes first.
    pub fn unknowns(&self) -> Vec<Unknown> {
        let Some(real) = self.real else {
            return Vec::new();
        };
        let known = self.result.config.name(keys::KNOWN).unwrap_or_default();
        let firmware = [
            (
                Knowable::Levelling,
                "whether it levels wear over resting data with --set gc.wear_levelling=static or dynamic",
            ),
            (
                Knowable::Placement,
                "whether it keeps new data apart from old with --placement two-region or sequential",
            ),
        ];
        let has_streams =
            |thing: Knowable| thing == Knowable::Levelling || crate::about::has_lanes(self.result);
        let open = firmware
            .iter()
            .filter(|(thing, _)| !thing.is_among(known) && has_streams(*thing));
        let firmware: Vec<&str> = open.map(|(_, advice)| *advice).collect();
        let has_filesystem = (self.result.run.as_ref()).is_some_and(|run| run.filesystem.is_some());
        let trimming = match &self.result.watch {
            Some(watch) if watch.may_be_emptier => {
                "say --fill 100 if all of the disk has once been written, or else how much of it has"
            }
            Some(_) => "say --fill 100 if the drive ignores trims, or will fill up",
            None if has_filesystem => {
                "say --age if the drive is never trimmed, or --age --trim if it is"
            }
            None => "say --age if the drive is full or never trimmed",
        };
        let all = [
            (
                "the endurance",
                real.unknowns.endurance,
                "give the data sheet's with --rated".into(),
            ),
            (
                "the firmware",
                real.unknowns.firmware,
                format!("say {}", firmware.join(", and ")),
            ),
            ("trimming", real.unknowns.trimming, trimming.into()),
            (
                "where the writes go",
                real.unknowns.addresses,
                "watch under a kernel with tracing".into(),
            ),
        ];
        // Firmware and trimming act together, so each counts by how far settling it would narrow the range.
        let width =
            |span: Option<Span>| span.map_or(1.0, |span| span.high_bytes / span.low_bytes.max(1.0));
        let Unknowns {
            endurance,
            firmware,
            trimming,
            addresses,
            ..
        } = real.unknowns;
        let of_both =
            real.high_bytes / real.low_bytes.max(1.0) / width(endurance) / width(addresses);
        let weights = [
            width(endurance),
            of_both / width(trimming),
            of_both / width(firmware),
            width(addresses),
        ];
        let mut weighed: Vec<(f64, Unknown)> = (weights.into_iter().zip(all))
            .filter_map(|(weight, (name, span, advice))| {
                Some((
                    weight,
                    Unknown {
                        name,
                        span: span?,
                        advice,
                    },
                ))
            })
            .collect();
        weighed.sort_by(|one, other| other.0.total_cmp(&one.0));
        weighed.into_iter().map(|(_, unknown)| unknown).collect()
    }

    /// Where firmware and trimming together are far worse than either alone.
    pub fn worst_together(&self) -> Option<String> {
        let real = self.real?;
        let alone = real
            .unknowns
            .firmware?
            .low_bytes
            .min(real.unknowns.trimming?.low_bytes);
        let others = [real.unknowns.endurance, real.unknowns.addresses]
            .into_iter()
            .flatten();
        let together = others.fold(real.low_bytes, |low, span| {
            low * real.bytes / span.low_bytes
        });
        (2.0 * together < alone).then(|| {
            format!(
                "never trimmed and with the worst firmware, {}",
                self.show(together)
            )
        })
    }
}
