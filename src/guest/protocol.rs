//! What the guest's scripts report to the host, a line at a time, and the answers that they wait for.

use std::fmt;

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
    /// In a crash test, it is ready for another disk.
    Next,
    /// The check of that disk has ended with this code.
    Checked(u8),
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
    /// The disk is in place, as a cut in this phase left it.
    Check {
        number: usize,
        phase: String,
    },
    NoMoreChecks,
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
            ("checked", code) => Self::Checked(code.parse().ok()?),
            ("exited", code) => Self::Exited(code.parse().ok()?),
            ("failed", cause) => Self::Failed(cause.into()),
            _ => return None,
        })
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => out.write_str("ok"),
            Self::Blank(is_blank) => out.write_str(if *is_blank { "yes" } else { "no" }),
            Self::Refused(cause) => out.write_str(cause),
            Self::Check { number, phase } => write!(out, "{number} {phase}"),
            Self::NoMoreChecks => out.write_str("none"),
        }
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
    assert!(words.len() == 14 && words.iter().all(parses), "{words:?}");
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
