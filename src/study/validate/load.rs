//! The loads of the published benchmarks, put on a drive that keeps no data.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Deserialize;

use crate::address::Nanos;
use crate::device::{Admin, Io};
use crate::device::{Data, Op};
use crate::ssd::Ssd;
use crate::stats::Stats;

const STRETCHES: u64 = 200;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Pace {
    /// This many are in flight.
    Depth(u32),
    /// They arrive at random, whether or not earlier ones have ended.
    PerSecond(f64),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Load {
    pub writes: Option<Pace>,
    pub reads: Option<Pace>,
    pub kib: u64,
    pub sequential: bool,
    /// The part of the capacity that it uses.
    pub share: f64,
    /// That part is first written once, in order.
    pub fills_first: bool,
    /// Its length, in times that part.
    pub passes: f64,
    /// The part of its requests, at the end, that counts.
    pub counted: f64,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            writes: None,
            reads: None,
            kib: 4,
            sequential: false,
            share: 1.0,
            fills_first: false,
            passes: 1.0,
            counted: 1.0,
        }
    }
}

pub(crate) struct Outcome {
    pub stats: Stats,
    /// From the first counted arrival to the last.
    pub seconds: f64,
    /// The bytes a second over equal stretches of the requests, counted or not.
    pub rates: Vec<f64>,
}

impl Load {
    pub fn run(&self, ssd: &mut Ssd) -> Result<Outcome> {
        if self.fills_first {
            let writes = Some(Pace::Depth(8));
            Self {
                writes,
                kib: 128,
                sequential: true,
                share: self.share,
                ..Self::default()
            }
            .run(ssd)?;
        }

        let length = self.kib << 10;
        let slots = (ssd.size() as f64 * self.share) as u64 / length;
        let requests = (slots as f64 * self.passes) as u64;
        let first_counted = (requests as f64 * (1.0 - self.counted)) as u64;
        let stretch = (requests / STRETCHES).max(1);

        let sources = [(Op::Write, self.writes), (Op::Read, self.reads)];
        let mut arrivals: BinaryHeap<Reverse<(Nanos, usize)>> = BinaryHeap::new();
        for (source, (_, pace)) in sources.iter().enumerate() {
            let count = pace.map_or(0, |pace| {
                if let Pace::Depth(depth) = pace {
                    depth
                } else {
                    1
                }
            });
            arrivals.extend((0..count).map(|_| Reverse((ssd.device.now(), source))));
        }

        // Another seed than ageing's, or the load would overwrite the pages in the order in which they were written.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(u64::MAX);
        let (mut start, mut stretch_start, mut rates) = (0, ssd.device.now(), Vec::new());
        for index in 0..requests {
            let Some(mut next) = arrivals.peek_mut() else {
                break;
            };
            let (now, (op, pace)) = (next.0.0, sources[next.0.1]);
            if index == first_counted {
                ssd.admin(Admin::ResetCounters)?;
                start = now;
            }
            if (index + 1) % stretch == 0 {
                rates.push(
                    (stretch * length) as f64 * 1e9
                        / (now - std::mem::replace(&mut stretch_start, now)) as f64,
                );
            }
            let slot = if self.sequential {
                index % slots
            } else {
                random.random_range(0..slots)
            };
            let finish = ssd.io(now, Io::new(op, slot * length, length), Data::None)?;
            next.0.0 = match pace {
                Some(Pace::PerSecond(rate)) => {
                    now + (random.sample::<f64, _>(Exp1) * 1e9 / rate) as Nanos
                }
                _ => finish,
            };
        }

        Ok(Outcome {
            stats: ssd.stats(),
            seconds: (ssd.device.now() - start) as f64 / 1e9,
            rates,
        })
    }
}
