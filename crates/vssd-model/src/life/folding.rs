//! Shrinks work to fit a miniature, as much as the drive has shrunk.
//!
//! Pages that are written about equally often are taken in groups, and each group gets one page of the miniature. The
//! work is then done once for each member, which has that page to itself meanwhile. So a page lives as long as it did,
//! measured in the drive's size. The flushes and pauses stay where they were, and with them the padding.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use crate::address::LogicalPage;
use crate::config::{Config, keys};
use crate::device::trial::{Step, Trial};
use crate::device::{Command, Completion, Device, Io, Observer, Op};
use crate::error::ConfigError;
use crate::ftl::Tag;
use crate::nand::Cause;

/// Pages lie among resting data as densely as they did within stretches of this many.
const NEIGHBOURHOOD: u32 = 256;

/// Pages that follow each other are kept together in runs of up to so many, as long as that leaves so many groups of runs.
const LONGEST_RUN: u32 = 256;
const FEWEST_GROUPS: u32 = 4;

/// Which pages share a place. A large request must kill the same share of a block as before. So neighbours share one
/// only as far as the blocks are shorter. As far as the blocks are fewer, whole runs of pages take turns.
pub(super) struct Fold {
    neighbours: u32,
    runs: u32,
    /// The places of one run.
    run: u32,
    pages: u32,
}

impl Fold {
    pub fn times(&self) -> u32 {
        self.neighbours * self.runs
    }

    pub fn places(&self) -> u32 {
        self.pages.div_ceil(self.times() * self.run) * self.run
    }

    fn place_and_turn(&self, rank: u32) -> (u32, u32) {
        let (shortened, neighbour) = (rank / self.neighbours, rank % self.neighbours);
        let (run, within) = (shortened / self.run, shortened % self.run);
        (
            run / self.runs * self.run + within,
            run % self.runs * self.neighbours + neighbour,
        )
    }
}

/// A page that has left the buffer, or is discarded.
#[derive(Clone, Copy)]
struct Change {
    /// Its number, and once all is known, its rank.
    page: u32,
    /// None for a discard.
    tag: Option<Tag>,
    starts_a_request: bool,
}

#[derive(Default)]
struct Page {
    /// By its last write.
    tag: Tag,
    starts_a_request: bool,
    /// How often it has left the buffer.
    times: u32,
}

/// The work as the FTL gets it.
#[derive(Default)]
pub(super) struct PageWork {
    changes: Vec<Change>,
    /// What else happens, each after so many writes.
    between: Vec<(u32, Step)>,
    pages: FxHashMap<u32, Page>,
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
            let known = self.pages.entry(page.0).or_default();
            (known.times, self.writes) = (known.times + 1, self.writes + 1);
            self.changes.push(Change {
                page: page.0,
                tag: Some(known.tag),
                starts_a_request: known.starts_a_request,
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
                .map_or(0, |page| (u64::from(page.times).pow(2) + 1).ilog2())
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

    /// For a miniature that is so many times smaller, and whose blocks are so many times shorter.
    pub fn fold(&self, times: u32, shortening: u32) -> Fold {
        let pages = self
            .changes
            .iter()
            .map(|change| change.page + 1)
            .max()
            .unwrap_or(1);
        let runs = (times / shortening).max(1);
        let neighbours = times / runs;
        let run = (pages / times / FEWEST_GROUPS).clamp(1, LONGEST_RUN.div_ceil(neighbours));
        Fold {
            neighbours,
            runs,
            run,
            pages,
        }
    }

    /// For a miniature that holds data in its first `held` pages.
    pub fn folded(&self, fold: &Fold, held: u32, page_size: u64) -> Vec<Step> {
        let (times, groups) = (fold.times(), fold.places());
        let neighbourhoods = self
            .in_order
            .chunk_by(|one, next| one / NEIGHBOURHOOD == next / NEIGHBOURHOOD);
        let spread_over =
            neighbourhoods.count() as u64 * u64::from(NEIGHBOURHOOD) / u64::from(times);
        let spread_over = spread_over.min(held.into()).max(groups.into());

        // A trial may end before every page has had its turn, so each stretch of places starts with another.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let stretch = fold.run * 16u32.div_ceil(fold.run);
        let firsts: Vec<u32> = (0..groups.div_ceil(stretch))
            .map(|_| random.random_range(0..times))
            .collect();
        let mut changes = self.changes.clone();
        changes.sort_by_cached_key(|change| {
            let (place, turn) = fold.place_and_turn(change.page);
            (turn + firsts[(place / stretch) as usize]) % times
        });

        let (mut steps, mut between, mut writes) =
            (Vec::<Step>::new(), self.between.iter().peekable(), 0);
        for Change {
            page,
            tag,
            starts_a_request,
        } in changes
        {
            while let Some((_, step)) = between.next_if(|(after, _)| *after <= writes) {
                steps.push(*step);
            }
            let place = fold.place_and_turn(page).0;
            let start_of_run =
                u64::from(place - place % fold.run) * spread_over / u64::from(groups);
            let offset = (start_of_run + u64::from(place % fold.run)) * page_size;
            let op = if tag.is_some() {
                Op::Write
            } else {
                Op::Discard
            };
            let mut io = Io {
                tag: tag.unwrap_or_default(),
                ..Io::new(op, offset, page_size)
            };

            let goes_on =
                |last: &Io<'_>| !starts_a_request && last.op == op && last.bytes().end == offset;
            if let Some(last) = steps.last().and_then(|last| last.io()).filter(goes_on) {
                io = Io {
                    length: last.length + page_size,
                    ..last
                };
                steps.pop();
            }
            steps.push(Step::of(&io, 0));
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
                for page in pages.start.0..pages.end.0 {
                    let known = self.pages.entry(page).or_default();
                    (known.tag, known.starts_a_request) = (io.tag, page == pages.start.0);
                }
            }
            Op::Discard | Op::WriteZeroes | Op::Freed | Op::Claimed if copy.takes(io.op) => {
                let pages = copy.geometry().pages_within(&io.bytes());
                let [from, to] = [pages.start, pages.end]
                    .map(|end| self.in_order.partition_point(|&page| page < end.0));
                // Discarding the same free space again and again must not fill the memory.
                let is_news =
                    |page: &&u32| copy.holds(LogicalPage(**page)) || !self.pages.contains_key(page);
                let pages: Vec<u32> = self.in_order[from..to.max(from)]
                    .iter()
                    .filter(is_news)
                    .copied()
                    .collect();
                for page in pages {
                    self.pages.entry(page).or_default();
                    self.changes.push(Change {
                        page,
                        tag: None,
                        starts_a_request: true,
                    });
                }
            }
            _ => {}
        }
    }

    fn ended(&mut self, copy: &Device, _: &Command<'_>, _: Option<Completion>) {
        self.note_programs(copy);
    }
}
