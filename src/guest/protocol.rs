//! What the guest's scripts report to the host, a line at a time, and the answers that they wait for.

use super::checking::{Order, Verdict};
use vssd_model::util::choice::Choice;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    /// It asks whether it may format this.
    Blank(Part),
    /// It has made the filesystem.
    Made,
    /// The filesystem holds files already, so `--root` was not unpacked.
    KeptRoot,
    /// With the options that the kernel shows.
    Mounted(String),
    /// The helper's log of files lies at this address of the guest's memory.
    Log(u64),
    /// The helper did not load, and the guest does without.
    Unhelped,
    Started,
    /// `vssd-mark` starts a phase. It has a port of its own, on which a line is just the name.
    Mark(String),
    /// The command did not finish by itself.
    CutOff,
    /// The bytes of output so far, which the host is to pass on before it goes further.
    Written(u64),
    Ended,
    /// The next seven are a crash test's. It asks what `vssd_calls.ko` is to do in this run of the workload.
    Follow,
    /// All that the workload wrote is safe now.
    Settled,
    /// It is ready for another disk.
    Next,
    /// The workload has ended with this code on that disk.
    Reran(u8),
    /// As `Next`, but it also asks what to check.
    Order,
    /// As `Written`, for the bytes since the last of these.
    Wrote(u64),
    Checked(Verdict),
    /// This and the next are the last report of a boot.
    Exited(u8),
    Failed(String),
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Part {
    Disk,
    Swap,
    Data,
}

pub(crate) enum Answer {
    Done,
    Blank(bool),
    /// Why a phase cannot start.
    Refused(String),
    /// For `vssd_calls.ko`.
    Parameters(String),
    /// With the lines that were acknowledged, which follow the order's line as they are.
    Order(Order, Vec<u8>),
    NoMoreDisks,
}

impl Report {
    pub(super) fn parse(line: &str) -> Option<Self> {
        Some(match line.split_once(' ').unwrap_or((line, "")) {
            ("blank", part) => Self::Blank(Part::named("part", part).ok()?),
            ("made", "") => Self::Made,
            ("kept-root", "") => Self::KeptRoot,
            ("mounted", options) => Self::Mounted(options.into()),
            ("log", address) => Self::Log(address.parse().ok()?),
            ("unhelped", "") => Self::Unhelped,
            ("started", "") => Self::Started,
            ("cut-off", "") => Self::CutOff,
            ("written", bytes) => Self::Written(bytes.parse().ok()?),
            ("ended", "") => Self::Ended,
            ("next", "") => Self::Next,
            ("follow", "") => Self::Follow,
            ("settled", "") => Self::Settled,
            ("reran", code) => Self::Reran(code.parse().ok()?),
            ("wrote", bytes) => Self::Wrote(bytes.parse().ok()?),
            ("order", "") => Self::Order,
            ("checked", verdict) => Self::Checked(serde_json::from_str(verdict).ok()?),
            ("exited", code) => Self::Exited(code.parse().ok()?),
            ("failed", cause) => Self::Failed(cause.into()),
            _ => return None,
        })
    }
}

impl Answer {
    pub(super) fn bytes(self) -> serde_json::Result<Vec<u8>> {
        let (line, rest) = match self {
            Self::Done => ("ok".into(), None),
            Self::Blank(is_blank) => (if is_blank { "yes" } else { "no" }.into(), None),
            Self::Refused(line) | Self::Parameters(line) => (line, None),
            Self::Order(order, rest) => (serde_json::to_string(&order)?, Some(rest)),
            Self::NoMoreDisks => ("none".into(), None),
        };
        Ok([line.as_bytes(), b"\n", &rest.unwrap_or_default()].concat())
    }
}

#[test]
fn every_report_in_the_scripts_is_known_and_nothing_else_is() {
    let scripts = super::initramfs::SCRIPTS.map(|(_, text)| text).concat();
    let calls = ["tell ", "report_last "].map(|call| scripts.split(call).skip(1));
    let words = calls.into_iter().flatten().filter_map(|rest| {
        let word = rest.trim_start_matches('"').split([' ', '\n']).next()?;
        (!word.starts_with('$') && word != "sets").then_some(word)
    });
    let parses = |word| {
        ["", " 0", " swap"]
            .iter()
            .any(|rest| Report::parse(&format!("{word}{rest}")).is_some())
    };
    let words = std::collections::BTreeSet::from_iter(words);
    assert!(words.len() == 16 && words.iter().all(parses), "{words:?}");
    for line in [
        "",
        "begun",
        "started late",
        "exited 256",
        "blank home",
        "written -1",
    ] {
        assert_eq!(Report::parse(line), None);
    }
}
