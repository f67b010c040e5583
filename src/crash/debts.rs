//! What the workload had not synced at each moment: the data of files, and the names in folders.

use std::ops::Range;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::steps::{Act, Step, folder_of};
use vssd_model::address::Nanos;
use vssd_serve::live::calls::{FileKey, flag};

struct Debt {
    /// The step that began it.
    step: usize,
    lasts: Range<Nanos>,
}

#[derive(Default)]
pub(super) struct Debts {
    data: Vec<Debt>,
    names: Vec<Debt>,
}

/// Debts that are not paid yet, by what would pay them.
#[derive(Default)]
struct Open<'a> {
    data: FxHashMap<FileKey, usize>,
    names: FxHashMap<&'a Path, Vec<usize>>,
    /// Linux's journalling filesystems keep a new file's name with its first fsync.
    creations: FxHashMap<FileKey, usize>,
}

fn pay(debts: &mut [Debt], paid: impl IntoIterator<Item = usize>, time: Nanos) {
    for index in paid {
        debts[index].lasts.end = debts[index].lasts.end.min(time);
    }
}

impl Debts {
    pub fn of(steps: &[Step]) -> Self {
        let (mut debts, mut open) = (Self::default(), Open::default());
        let Self { data, names } = &mut debts;
        for (index, step @ Step { call, .. }) in steps.iter().enumerate() {
            let (file, time) = (call.file, call.time);
            let debt = Debt {
                step: index,
                lasts: time..Nanos::MAX,
            };
            match step.act {
                Act::Wrote if call.has(flag::DATASYNC) => {}
                Act::Wrote | Act::Resized if call.has(flag::REGULAR) => {
                    open.data.entry(file).or_insert_with(|| {
                        data.push(debt);
                        data.len() - 1
                    });
                }
                Act::Created | Act::Linked | Act::Deleted | Act::Renamed { .. } => {
                    (open.names.entry(folder_of(&call.path)).or_default()).push(names.len());
                    open.creations
                        .extend((step.act == Act::Created).then_some((file, names.len())));
                    names.push(debt);
                    let gone = match step.act {
                        Act::Deleted => call.has(flag::NAMELESS).then_some(file),
                        Act::Renamed {
                            displaced: Some((file, true)),
                            ..
                        } => Some(file),
                        _ => None,
                    };
                    pay(data, gone.and_then(|file| open.data.remove(&file)), time);
                }
                Act::Synced if step.has_failed() => {}
                Act::Synced => {
                    pay(data, open.data.remove(&file), time);
                    pay(names, open.creations.remove(&file), time);
                    pay(
                        names,
                        open.names.remove(&*call.path).unwrap_or_default(),
                        time,
                    );
                }
                Act::WrittenBack => pay(data, open.data.remove(&file), time),
                Act::SyncedAll => {
                    let all = std::mem::take(&mut open);
                    pay(data, all.data.into_values(), time);
                    pay(names, all.names.into_values().flatten(), time);
                }
                _ => {}
            }
        }
        debts
    }

    /// The steps that first wrote each file that has not been synced since, the latest first.
    pub fn data_at(&self, time: Nanos) -> impl Iterator<Item = usize> {
        Self::at(&self.data, time)
    }

    /// The steps that changed a folder that has not been synced since, the latest first.
    pub fn names_at(&self, time: Nanos) -> impl Iterator<Item = usize> {
        Self::at(&self.names, time)
    }

    fn at(debts: &[Debt], time: Nanos) -> impl Iterator<Item = usize> {
        let open = debts
            .iter()
            .rev()
            .filter(move |debt| debt.lasts.contains(&time));
        open.map(|debt| debt.step)
    }
}
