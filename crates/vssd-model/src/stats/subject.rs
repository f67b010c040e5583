//! What was run, on a drive in which state, and how the server kept up.

use serde::{Deserialize, Serialize};

use super::Percentiles;

/// The state in which the drive began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start {
    Empty,
    Full,
    Aged,
    Image,
}

/// What `vssd run` ran.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// The program alone. Its arguments may hold passwords, and people share these counters.
    pub command: String,
    /// The command did not finish by itself, so how much work it did is not known.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cut_off: bool,
    /// The command has failed, or the guest has.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub failed: bool,
    pub filesystem: Option<String>,
    /// The command that formatted the disk; none if it had a filesystem already.
    pub mkfs: Option<String>,
    /// As the kernel shows them.
    pub mount_options: Option<String>,
    pub trimmed: bool,
    /// The mode of `swapon --discard`, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub swap_discard: Option<String>,
    /// None in the counters of earlier releases.
    pub clock: Option<GuestTime>,
    /// Under the virtual clock: how many million instructions make a second.
    pub guest_mips: Option<u32>,
    #[serde(rename = "nvme", skip_serializing_if = "std::ops::Not::not")]
    pub is_nvme: bool,
    pub kvm: bool,
    /// How often the user says that this work is done.
    pub runs_per_day: Option<f64>,
}

impl Run {
    pub const SHELL: &str = "a shell";

    /// It looks past `env` and its variables, but not past an option, which may take any value.
    pub fn program_of(command: &[String]) -> String {
        let is_env = |word: &str| word.rsplit('/').next() == Some("env");
        let is_variable = |word: &str| {
            word.split_once('=')
                .is_some_and(|(name, _)| !name.contains('/'))
        };
        let program = (command.iter().map(String::as_str))
            .find(|word| word.starts_with('-') || !(is_env(word) || is_variable(word)))
            .filter(|word| !word.starts_with('-'))
            .and_then(|word| word.split_whitespace().next());
        let nameless = if command.is_empty() {
            Self::SHELL
        } else {
            "env"
        };
        program.unwrap_or(nameless).to_owned()
    }
}

/// What `vssd watch` watched.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Watch {
    /// Its device, and the name of its model.
    pub disk: String,
    pub size: u64,
    /// 0 in a recording that was never finished.
    pub seconds: f64,
    /// The program alone, as for a run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cut_off: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub failed: bool,
    /// The flags that were chosen for the user, each with its reason.
    pub assumed: Vec<String>,
    /// Nothing trims its free space, so that was taken to hold old data. It may never have been written.
    pub may_be_emptier: bool,
    /// What of the machine could not be followed.
    pub gaps: Vec<String>,
    /// The requests are made up from the kernel's counters, so their addresses are not real.
    pub untraced: bool,
    /// How many times as much of the disk was written as the model holds of it. At least 1.
    pub times_the_model: f64,
    pub lost_events: u64,
    pub bytes_written: u64,
    /// None where the kernel keeps no such count.
    pub diskstats_bytes_written: Option<u64>,
}

impl Watch {
    /// With those that tracing has missed.
    pub fn all_bytes_written(&self) -> u64 {
        self.bytes_written
            .max(self.diskstats_bytes_written.unwrap_or(0))
    }
}

/// Whose time a guest lives in.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::EnumIter,
    strum::EnumMessage,
    strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "lowercase")]
pub enum GuestTime {
    /// The wall's, so that the guest is as fast as this machine runs it
    Host,
    /// Its own instructions and the drive's modelled time, with idle time skipped
    Virtual,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Server {
    /// How long after their modelled time delayed requests completed, on the guest's clock.
    pub lateness: Percentiles,
    pub time_scale: f64,
    pub pace: Pace,
    /// Under the virtual clock: the time that passed while the guest waited for the host's files, when none should.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drift_s: Option<f64>,
}

/// The stretches of the work in which requests followed each other closely, on the model's clock.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pace {
    /// With at least one request in the drive.
    pub serving_s: f64,
    /// With none, until the guest sent the next.
    pub waiting_s: f64,
    /// How often it waited so.
    pub turns: u64,
}

/// What replay took its input for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Trace {
    pub name: String,
    pub format: String,
    /// As `--columns` takes them, where a heading or that flag gave them.
    pub columns: Option<String>,
    pub files: u64,
    pub files_passed_over: Vec<String>,
    /// A recording whose run began on a drive with a past, which this replay lacks.
    pub began_on_image: bool,
    /// A recording of a guest that ran at an emulator's pace, so that its times say nothing of a rate.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub emulated: bool,
    pub requests: u64,
    pub duration_s: f64,
    pub volumes: u64,
    /// Left out, because their requests show again on a lower volume.
    pub stacked_volumes: Vec<String>,
    pub skipped_lines: u64,
    /// Those that the tracer says it has lost.
    pub lost_events: u64,
    /// Of blktrace's, for each device the first.
    pub missing_files: Vec<String>,
    pub unaligned_requests: u64,
    /// Those that an injected fault or a power cut kept from succeeding.
    pub failed_requests: u64,
    pub packed: bool,
    pub repeat: u64,
    pub warmup: u64,
    /// How often `--steady` ran the trace before counting.
    pub warmup_passes: u64,
    /// The requests came faster than the drive could serve them.
    pub overloaded: bool,
    pub depth: Option<u32>,
    pub verified_reads: Option<u64>,
}

/// Data that was overwritten or discarded in long runs.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Runs {
    pub bytes: u64,
    /// The length of the run that the average one of those bytes was in.
    pub mean_length: u64,
}

#[cfg(test)]
mod tests {
    use super::Run;

    #[test]
    fn no_argument_is_taken_for_the_program() {
        for (command, program) in [
            ("/usr/bin/env A=secret env B=/secret psql secret", "psql"),
            ("/opt/a=b/tool secret", "/opt/a=b/tool"),
            ("env -u secret tool", "env"),
            ("env A=secret", "env"),
            ("mysql_-psecret", "mysql"),
            ("", "a shell"),
        ] {
            // An underscore stands for a space within a word.
            let words = command.split_terminator(' ');
            let words = Vec::from_iter(words.map(|word| word.replace('_', " ")));
            assert_eq!(Run::program_of(&words), program);
        }
    }
}
