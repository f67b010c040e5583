//! Which of the runs' countless cuts to check.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use rand::SeedableRng;

use super::chains::How;
use super::losses::{Loser, Pattern, Random, Tearing};
use super::runs::{Run, Schedule, Trial};
use super::spreading::spread;
use super::steps::{Act, shape, shape_of};
use vssd_model::address::Nanos;

/// How often each random pattern is drawn at a moment under `--points all`, and at most otherwise.
const DRAWS_FOR_ALL: usize = 2;
const MOST_DRAWS: usize = 64;
/// How often a draw is repeated because its disk has been chosen already.
const REDRAWS: usize = 4;
/// Careless replacements come first, and may take one in so many points.
const POINTS_FOR_A_SUSPECT: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Points {
    Count(usize),
    All,
}

impl Points {
    pub(super) fn most(self) -> usize {
        match self {
            Self::Count(count) => count,
            Self::All => usize::MAX,
        }
    }
}

#[derive(Clone, Copy)]
struct Place<'a> {
    run: &'a Arc<Run>,
    time: Nanos,
    pattern: Pattern,
}

type Candidates<'a> = Vec<(Vec<String>, Place<'a>)>;

pub(super) struct Choice {
    /// By run, and then by time. The disks differ, or what is asked of them.
    pub trials: Vec<Trial>,
    /// The flushes and the commits that they cover, by schedule and time. One cut may stand for several equal ones.
    pub covered: BTreeSet<(Schedule, Nanos)>,
}

/// What the choice depends on besides the runs.
#[derive(Clone, Copy)]
pub(super) struct Chooser {
    pub points: Points,
    pub seed: u64,
    pub tearing: Tearing,
    pub is_own_check: bool,
    /// The drive is not an image's.
    pub starts_blank: bool,
}

/// The broadest kinds of cut. They take turns in this order, so a few points go to those that find the most.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Replacements,
    Names,
    Order,
    AllTornInPlace,
    Lost,
    Torn,
    /// Most checks ask for little before the first line.
    Early,
    Writebacks,
    OneTornInPlace,
    Commits,
    Other,
}

impl Family {
    fn name(self) -> String {
        format!("{:02}", self as u8)
    }
}

fn kinds(run: &Run, time: Nanos, family: Family, finer: [String; 2]) -> Vec<String> {
    let journal = run.journal();
    let is_early =
        !journal.lines.is_empty() && journal.lines_by(time) == 0 && family != Family::Replacements;
    let broad = is_early
        .then_some(Family::Early)
        .into_iter()
        .chain([family]);
    let broad = broad.map(Family::name);
    broad
        .chain([shape(journal.phase_at(time))])
        .chain(finer)
        .collect()
}

fn at_flushes(
    run: &Arc<Run>,
    Chooser {
        tearing,
        starts_blank,
        ..
    }: Chooser,
) -> Candidates<'_> {
    let (history, journal) = (run.history(), run.journal());
    let replaced = run.disks.sectors_replaced(starts_blank);
    let mut moments = history.brinks();
    moments
        .extend([journal.command.end, journal.settled].map(|time| (time, history.at_risk(time))));
    let mut candidates = Vec::new();
    for (time, writes) in moments {
        let entries = || writes.iter().map(|&entry| &journal.entries[entry]);
        let owners = entries().flat_map(|entry| &entry.owners);
        let files = BTreeSet::from_iter(owners.map(|(_, owner)| shape(journal.names.of(*owner))));
        let data = entries().filter(|entry| tearing.is_data(entry)).count();
        let own = writes
            .iter()
            .filter(|&&it| tearing.is_data(&journal.entries[it]));
        let replaced = own.map(|&entry| replaced[entry]).max().unwrap_or(0);

        let mut patterns = vec![
            (Family::Lost, Pattern::Everything),
            (Family::Other, Pattern::Nothing),
        ];
        match (data, replaced) {
            (0, _) => {}
            (_, 0 | 1) => {
                patterns.extend([Pattern::OneTorn, Pattern::AllTorn].map(|it| (Family::Torn, it)))
            }
            _ => patterns.extend([
                (Family::OneTornInPlace, Pattern::OneTorn),
                (Family::AllTornInPlace, Pattern::AllTorn),
            ]),
        }
        if writes.len() > 1 {
            // Only several writes of the workload's own can be out of order.
            let family = if data > 1 {
                Family::Order
            } else {
                Family::Other
            };
            let all = [
                Pattern::One,
                Pattern::AllButOne,
                Pattern::Later,
                Pattern::Some,
            ];
            patterns.extend(all.map(|pattern| (family, pattern)));
        }
        for (family, pattern) in patterns {
            let finer = [
                format!("{files:?} {:?}", replaced.checked_ilog(8)),
                format!("{pattern:?}"),
            ];
            candidates.push((
                kinds(run, time, family, finer),
                Place { run, time, pattern },
            ));
        }
    }
    candidates
}

/// Each with the lines that follow it before the next call.
pub(super) fn commits_of(run: &Run) -> impl Iterator<Item = (usize, Nanos)> {
    let commits = run.steps.iter().enumerate();
    commits
        .filter(|(_, step)| step.act == Act::Committed)
        .map(|(index, _)| {
            let next = run.steps[index..]
                .iter()
                .find(|it| it.weight().is_some() || it.act == Act::Synced);
            let journal = run.journal();
            let next_request = journal
                .entries
                .get(run.history().entries_by(run.steps[index].call.time).len());
            let ends = [next.map(|it| it.call.time), next_request.map(|it| it.seen)];
            (
                index,
                ends.into_iter()
                    .flatten()
                    .min()
                    .map_or(journal.settled, |time| time - 1)
                    .min(journal.settled),
            )
        })
}

fn at_commits(run: &Arc<Run>) -> Candidates<'_> {
    let links = run.duties.all.iter().flat_map(|duty| &duty.links);
    let risky = links.filter(|link| !link.is_new_synced || link.how == How::MadeAnew);
    let risky = HashSet::<Nanos>::from_iter(risky.map(|link| run.steps[link.step].call.time));
    let place = |(index, time): (usize, Nanos)| {
        let cause = run.steps[..index].iter().rfind(|it| it.weight().is_some());
        let (weight, file) = cause.map_or((0, String::new()), |it| {
            (it.weight().unwrap_or(0), shape_of(&it.call.path))
        });
        // A change of names is where a commit between two calls does most of its harm.
        let family = match run.way.schedule {
            Schedule::Commits if cause.is_some_and(|it| risky.contains(&it.call.time)) => {
                Family::Replacements
            }
            Schedule::Commits if weight > 2 => Family::Names,
            Schedule::Commits => Family::Commits,
            _ => Family::Writebacks,
        };
        let has_debts = run.debts.data_at(time).next().is_some();
        let kinds = kinds(run, time, family, [format!("{weight} {has_debts}"), file]);
        (
            kinds,
            Place {
                run,
                time,
                pattern: Pattern::Nothing,
            },
        )
    };
    commits_of(run).map(place).collect()
}

/// One commit after each kind of careless replacement. The calls alone show that these are likely to fail.
fn suspects<'a>(candidates: &Candidates<'a>, random: &mut Random) -> Vec<Place<'a>> {
    let mut seen = HashSet::new();
    let new = (candidates.iter())
        .filter(|(kinds, _)| kinds[0] == Family::Replacements.name() && seen.insert(kinds));
    spread(new.cloned().collect(), random)
}

/// The first is always the workload's very end, with all lost that is not safe.
pub(super) fn choose(runs: &[Arc<Run>], chooser: Chooser) -> Choice {
    let Chooser {
        points,
        seed,
        tearing,
        is_own_check,
        ..
    } = chooser;
    let mut random = Random::seed_from_u64(seed);
    let mut candidates = at_flushes(&runs[0], chooser);
    candidates.extend(runs[1..].iter().flat_map(at_commits));
    let (run, time) = (&runs[0], runs[0].journal().command.end);
    let pattern = Pattern::Everything;
    let mut places = vec![Place { run, time, pattern }];
    let suspects = suspects(&candidates, &mut random).into_iter();
    places.extend(suspects.take(points.most() / POINTS_FOR_A_SUSPECT));
    places.extend(spread(candidates, &mut random));

    let mut choice = Choice {
        trials: Vec::new(),
        covered: BTreeSet::new(),
    };
    let (mut chosen, mut seen) = (HashSet::new(), HashSet::new());
    for _ in 0..if points == Points::All {
        DRAWS_FOR_ALL
    } else {
        MOST_DRAWS
    } {
        places.retain(|&Place { run, time, pattern }| {
            let is_random = !matches!(pattern, Pattern::Nothing | Pattern::Everything);
            if choice.trials.len() == points.most() {
                return false;
            }
            choice.covered.insert((run.way.schedule, time));
            let mut loser = Loser {
                history: run.history(),
                tearing,
                random: &mut random,
            };
            let draws = (0..if is_random { REDRAWS } else { 1 }).map(|_| loser.cut(time, pattern));
            let trial = (draws.filter(|cut| seen.insert((run.way.schedule, cut.clone()))))
                .map(|cut| Trial {
                    run: run.clone(),
                    cut,
                })
                .find(|trial| chosen.insert(trial.identity(is_own_check)));
            let goes_on = is_random && trial.is_some();
            choice.trials.extend(trial);
            goes_on
        });
    }
    choice
        .trials
        .sort_by_key(|trial| (trial.run.way.schedule, trial.cut.time));
    choice
}
