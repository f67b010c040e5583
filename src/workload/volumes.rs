//! The volumes of a trace, and what each one holds.

use anyhow::{Result, bail};
use rustc_hash::FxHashMap;

use super::event::Event;
use super::formats::{STAGES, excerpt, stage_to_count};
use crate::address::Nanos;
use crate::error::refuse;

const MOST_VOLUMES: usize = 1 << 20;
const NAMES_SHOWN: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sightings {
    pub requests: u64,
    pub unaligned: u64,
    /// Bytes, and one more for each request so that flushes count.
    traffic: u128,
    /// The end of the highest request.
    pub reach: u64,
    pub first: Nanos,
    pub last: Nanos,
}

const NOTHING: Sightings = Sightings { requests: 0, unaligned: 0, traffic: 0, reach: 0, first: Nanos::MAX, last: 0 };

impl Sightings {
    #[inline]
    pub fn add(&mut self, event: &Event) {
        let time = match event {
            Event::Command(time, _) => *time,
            Event::Request(request) => {
                self.requests += 1;
                self.traffic += u128::from(request.length) + 1;
                self.reach = self.reach.max(request.offset + request.length);
                request.arrival
            }
        };
        (self.first, self.last) = (self.first.min(time), self.last.max(time));
    }

    fn joined(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            unaligned: self.unaligned + other.unaligned,
            traffic: self.traffic + other.traffic,
            reach: self.reach.max(other.reach),
            first: self.first.min(other.first),
            last: self.last.max(other.last),
        }
    }
}

#[derive(Default)]
pub(super) struct Volumes {
    numbers: FxHashMap<String, u32>,
    volumes: Vec<(String, [Sightings; STAGES.len()])>,
    name: String,
    last: Option<u32>,
}

impl Volumes {
    /// Volumes are numbered as they first appear.
    #[inline(always)]
    pub fn number(&mut self, [first, second]: [&str; 2]) -> Result<u32> {
        // Most lines are of the volume of the line before.
        let is_last = second.is_empty() && first.len() == self.name.len() && first.bytes().eq(self.name.bytes());
        self.last.filter(|_| is_last).map_or_else(|| self.look_up(first, second), Ok)
    }

    fn look_up(&mut self, first: &str, second: &str) -> Result<u32> {
        self.name.clear();
        self.name.extend([first, if second.is_empty() { "" } else { "," }, second]);
        // Two files can differ by case alone, but two hosts cannot.
        if !second.is_empty() {
            self.name.make_ascii_lowercase();
        }
        if let Some(&number) = self.numbers.get(&self.name) {
            return Ok(*self.last.insert(number));
        }
        if self.volumes.len() == MOST_VOLUMES {
            bail!(
                "it has more volumes than the limit of {MOST_VOLUMES}; is the format right? --columns describes another layout"
            );
        }
        self.numbers.insert(self.name.clone(), self.volumes.len() as u32);
        self.volumes.push((self.name.clone(), [NOTHING; STAGES.len()]));
        Ok(*self.last.insert(self.volumes.len() as u32 - 1))
    }

    #[inline]
    pub fn sightings(&mut self, volume: u32, stage: u8) -> &mut Sightings {
        &mut self.volumes[volume as usize].1[usize::from(stage)]
    }

    pub fn count(&self) -> usize {
        self.volumes.len()
    }

    /// Every sighting of every volume.
    pub fn all(&self) -> Sightings {
        self.volumes.iter().flat_map(|(_, stages)| stages).fold(NOTHING, |all, stage| all.joined(*stage))
    }

    /// Each new one has a higher number, and not the next.
    pub fn are_named_like_a_clock(&self) -> bool {
        let numbers: Option<Vec<u64>> = self.volumes.iter().map(|(name, _)| name.parse().ok()).collect();
        numbers.is_some_and(|numbers| {
            numbers.is_sorted() && numbers.last() > Some(&numbers[0].saturating_add(2 * numbers.len() as u64))
        })
    }

    /// For counting them again.
    pub fn forget_requests(&mut self) {
        let stages = self.volumes.iter_mut().flat_map(|(_, stages)| stages);
        stages.for_each(|stage| *stage = Sightings { unaligned: stage.unaligned, ..NOTHING });
    }

    /// The stage that counts for each wanted volume, and their totals. A name of two parts also answers to either.
    pub fn select(&self, wanted: Option<&str>) -> Result<(Vec<Option<u8>>, Sightings)> {
        let answers = |name: &str, wanted: &str| {
            name == wanted
                || name.replace(',', "_").eq_ignore_ascii_case(&wanted.replace([',', ':'], "_"))
                || name.split(',').any(|part| part.eq_ignore_ascii_case(wanted))
        };
        let (mut stages, mut totals) = (Vec::new(), NOTHING);
        for (name, sightings) in &self.volumes {
            let stage = wanted
                .is_none_or(|wanted| answers(name, wanted))
                .then(|| stage_to_count(&sightings.map(|stage| stage.traffic)));
            totals = stage.map_or(totals, |stage| totals.joined(sightings[usize::from(stage)]));
            stages.push(stage);
        }
        if let Some(wanted) = wanted.filter(|_| totals.requests == 0 && !self.volumes.is_empty()) {
            let names: Vec<String> = self.volumes.iter().take(NAMES_SHOWN).map(|(name, _)| excerpt(name)).collect();
            refuse!("it has no volume `{wanted}`; its {} volumes include: {}", self.volumes.len(), names.join(" "));
        }
        Ok((stages, totals))
    }
}
