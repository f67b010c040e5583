//! What wears the drive, and what would help.

use super::{Answer, LEAST_GAIN};
use crate::text::{self, amount, printable};
use vssd_model::stats::FileRow;

const MOST_CULPRITS: usize = 3;
const LEAST_CULPRIT: f64 = 0.05;
/// Beyond this share of the wear, what is left is too small to know.
const NEARLY_ALL: f64 = 0.9;

/// A change, and the bytes of the same work that the drive would then outlast. None if it would hardly wear.
pub(crate) struct Remedy {
    pub change: String,
    pub bytes: Option<f64>,
}

impl Answer<'_> {
    /// The few files that cause the most wear, each with its share.
    pub fn culprits(&self) -> Vec<(String, f64)> {
        let Some(tables) = &self.result.lead().files else {
            return Vec::new();
        };
        let all: f64 = tables.files.iter().map(|it| it.bytes_caused as f64).sum();
        let share = |row: &FileRow| row.bytes_caused as f64 / all.max(1.0);
        let files = (tables.files.iter())
            .filter(|row| matches!(row.kind.as_str(), "file" | "swap"))
            .map(|row| (printable(&row.path), share(row)));
        // Without tracing, no file is known.
        let containers = (tables.containers.iter())
            .filter(|row| row.kind == "container" && !row.path.starts_with('('))
            .filter(|_| tables.files.iter().all(|row| row.kind != "file"))
            .map(|row| (format!("the files of {}", printable(&row.path)), share(row)));
        let shares = containers.chain(files);
        shares
            .filter(|(_, share)| *share >= LEAST_CULPRIT)
            .take(MOST_CULPRITS)
            .collect()
    }

    /// The greatest gain comes first.
    pub fn remedies(&self) -> Vec<Remedy> {
        let stop = |(path, share): (String, f64)| Remedy {
            change: format!("stopping the writes to {path}"),
            bytes: (share < NEARLY_ALL).then(|| self.bytes / (1.0 - share)),
        };
        let of_the_drive = self.real.iter().flat_map(|real| {
            let in_use = amount(real.remedies.bytes_in_use as f64);
            let trimming = match self.result.watch {
                Some(_) => "trimming its free space, as fstrim does".into(),
                None => format!("trimming all but the {in_use} that the run wrote"),
            };
            [
                (trimming, real.remedies.trimmed_bytes),
                (
                    format!("a drive of {}", amount(2.0 * real.capacity as f64)),
                    real.remedies.doubled_bytes,
                ),
            ]
        });
        let of_the_drive = of_the_drive.filter_map(|(change, bytes)| {
            Some(Remedy {
                change,
                bytes: Some(bytes?),
            })
        });
        let mut remedies: Vec<Remedy> = self
            .culprits()
            .into_iter()
            .map(stop)
            .chain(of_the_drive)
            .collect();
        let bytes = |remedy: &Remedy| remedy.bytes.unwrap_or(f64::INFINITY);
        remedies.retain(|remedy| bytes(remedy) > LEAST_GAIN * self.bytes && self.bytes > 0.0);
        remedies.sort_by(|one, other| bytes(other).total_cmp(&bytes(one)));
        remedies
    }

    pub fn gain(&self, remedy: &Remedy) -> String {
        let Some(bytes) = remedy.bytes else {
            return "ends nearly all of the wear".into();
        };
        let then = self
            .days(bytes)
            .map(|days| format!(", {}", text::life(days)));
        format!(
            "{:.1} times as long{}",
            bytes / self.bytes,
            then.unwrap_or_default()
        )
    }
}
