//! Shrinks work to fit a miniature, as much as the drive has shrunk.
//!
//! Pages that are written about equally often are taken in groups, and each group gets one page of the miniature. The
//! work is then done once for each member, which has that page to itself meanwhile. So a page lives as long as it did,
//! measured in the drive's size. The flushes and pauses stay where they were, and with them the padding.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use crate::config::{Config, keys};
use crate::device::trial::{Step, Trial};
use crate::device::{Command, Device, Io, Observer, Op};
use crate::error::ConfigError;
use crate::ftl::Tag;
use crate::nand::Cause;

/// Pages lie among resting data as densely as they did within stretches of this many.
const NEIGHBOURHOOD: u32 = 256;

/// A page that has left the buffer, or is discarded.
#[derive(Clone, Copy)]
struct Change {
    /// Its number, and once all is known, its rank.
    page: u32,
    /// None for a discard.
    tag: Option<Tag>,
}

/// The work as the FTL gets it.
#[derive(Default)]
pub(super) struct PageWork {
    changes: Vec<Change>,
    /// What else happens, each after so many writes.
    between: Vec<(u32, Step)>,
    /// For each page that is written, its last tag and how often it leaves the buffer.
    pages: FxHashMap<u32, (Tag, u32)>,
    /// Those pages in order, for discards.
    in_order: Vec<u32>,
    writes: u32,
}

impl PageWork {
    fn note_programs(&mut self, copy: &Device) {
        let of_the_host = copy
            .ftl()
            .program_log()
            .iter()
            .filter(|(_, cause)| *cause == Cause::Host);
        for (page, _) in of_the_host {
            let (tag, times) = self.pages.entry(page.0).or_default();
            (*times, self.writes) = (*times + 1, self.writes + 1);
            self.changes.push(Change {
                page: page.0,
                tag: Some(*tag),
            });
        }
    }

    /// The work goes through the buffer of an empty drive of the model's design.
    pub fn of(
        model: &Config,
        work: impl Iterator<Item = Step> + Clone,
    ) -> Result<Self, ConfigError> {
        let empty = (model.clone().set(keys::AGE.text(), false))
            .set(keys::PREFILL.text(), false)
            .set(keys::FILL.text(), 100);
        let (mut trial, mut seen) = (Trial::new(&empty)?, Self::default());
        trial.log_programs();
        let geometry = *trial.copy.geometry();
        for io in work
            .clone()
            .filter(|step| step.bytes_stored() > 0)
            .filter_map(Step::io)
        {
            let pages = geometry.pages_touching(&io.bytes());
            seen.in_order.extend(pages.start.0..pages.end.0);
        }
        seen.in_order.sort_unstable();
        seen.in_order.dedup();

        let (flush, pause) = (Io::new(Op::Flush, 0, 0), Io::new(Op::Read, 0, 0));
        for step in work {
            if step.pause() >= trial.copy.shortest_rest() {
                seen.between
                    .push((seen.writes, Step::of(&pause, step.pause())));
            }
            trial.take(step, &mut seen)?;
            match step.io() {
                None => seen.between.push((seen.writes, step)),
                Some(io) if io.op == Op::Flush || io.write_through => {
                    seen.between.push((seen.writes, Step::of(&flush, 0)))
                }
                Some(_) => {}
            }
        }
        trial.empty_the_buffer(&mut seen)?;
        Ok(seen.ranked())
    }

    fn ranked(mut self) -> Self {
        let class = |page: &u32| {
            self.pages
                .get(page)
                .map_or(0, |&(_, times)| (u64::from(times).pow(2) + 1).ilog2())
        };
        let mut order = self.in_order.clone();
        order.extend(
            self.pages
                .keys()
                .filter(|page| self.in_order.binary_search(page).is_err()),
        );
        order.sort_by_cached_key(|page| (class(page), *page));
        let ranks: FxHashMap<u32, u32> = order.into_iter().zip(0..).collect();
        self.changes
            .iter_mut()
            .for_each(|change| change.page = ranks[&change.page]);
        self
    }

    /// The host's bytes stand for so many pages on flash.
    pub fn pages_written(&self) -> u32 {
        self.writes
    }

    /// The pages that it needs when it is shrunk so many times.
    pub fn groups(&self, times: u32) -> u32 {
        let last = self.changes.iter().map(|change| change.page).max();
        last.map_or(0, |last| last / times + 1)
    }

    /// Shrunk so many times, for a miniature that holds data in its first `held` pages.
    pub fn folded(&self, times: u32, held: u32, page_size: u64) -> Vec<Step> {
        let groups = self.groups(times);
        let neighbourhoods = self
            .in_order
            .chunk_by(|one, next| one / NEIGHBOURHOOD == next / NEIGHBOURHOOD);
        let spread_over =
            neighbourhoods.count() as u64 * u64::from(NEIGHBOURHOOD) / u64::from(times);
        let spread_over = spread_over.min(held.into()).max(groups.into());

        // A trial may end before every member has had its turn, so each group starts with another.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let firsts: Vec<u32> = (0..groups.div_ceil(16))
            .map(|_| random.random_range(0..times))
            .collect();
        let mut changes = self.changes.clone();
        changes.sort_by_key(|change| {
            (change.page + firsts[(change.page / times / 16) as usize]) % times
        });

        let (mut steps, mut between, mut writes) = (Vec::new(), self.between.iter().peekable(), 0);
        for Change { page, tag } in changes {
            while let Some((_, step)) = between.next_if(|(after, _)| *after <= writes) {
                steps.push(*step);
            }
            let offset = u64::from(page / times) * spread_over / u64::from(groups) * page_size;
            let op = if tag.is_some() {
                Op::Write
            } else {
                Op::Discard
            };
            steps.push(Step::of(
                &Io {
                    tag: tag.unwrap_or_default(),
                    ..Io::new(op, offset, page_size)
                },
                0,
            ));
            writes += u32::from(tag.is_some());
        }
        steps.extend(between.map(|(_, step)| *step));
        steps
    }
}

impl Observer for PageWork {
    fn accepted(&mut self, copy: &Device, command: &Command<'_>) {
        self.note_programs(copy);
        let Command::Io(io) = command else { return };
        match io.op {
            Op::Write | Op::FillZeroes => {
                let pages = copy.geometry().pages_touching(&io.bytes());
                (pages.start.0..pages.end.0)
                    .for_each(|page| self.pages.entry(page).or_default().0 = io.tag);
            }
            Op::Discard | Op::WriteZeroes | Op::Freed | Op::Claimed if copy.takes(io.op) => {
                let pages = copy.geometry().pages_within(&io.bytes());
                let [from, to] = [pages.start, pages.end]
                    .map(|end| self.in_order.partition_point(|&page| page < end.0));
                // Discarding the same free space again and again must not fill the memory.
                let is_news = |page: &&u32| {
                    copy.holds(crate::address::LogicalPage(**page))
                        || !self.pages.contains_key(page)
                };
                let pages: Vec<u32> = self.in_order[from..to.max(from)]
                    .iter()
                    .filter(is_news)
                    .copied()
                    .collect();
                for page in pages {
                    self.pages.entry(page).or_default();
                    self.changes.push(Change { page, tag: None });
                }
            }
            _ => {}
        }
    }

    fn ended(&mut self, copy: &Device, _: &Command<'_>, _: Option<crate::device::Completion>) {
        self.note_programs(copy);
    }
}
