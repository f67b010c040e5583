//! Who sets the pace of a live run: the drive, or a guest that is slow to send its next request.

use crate::address::Nanos;
use crate::stats;

/// After a longer gap on the wall's clock, the guest was doing something else.
const LONGEST_TURN: f64 = 10e6;

/// Its times are the model's.
pub(super) struct Pace {
    time_scale: f64,
    pub is_paused: bool,
    idle_from: Nanos,
    serving: Nanos,
    waiting: Nanos,
    turns: u64,
}

impl Pace {
    pub fn new(time_scale: f64) -> Self {
        Self {
            time_scale,
            is_paused: false,
            idle_from: 0,
            serving: 0,
            waiting: 0,
            turns: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, arrival: Nanos, finish: Nanos) {
        let gap = arrival.saturating_sub(self.idle_from);
        if !self.is_paused && gap as f64 * self.time_scale <= LONGEST_TURN {
            self.serving += finish.saturating_sub(arrival.max(self.idle_from));
            self.waiting += gap;
            self.turns += u64::from(gap > 0);
        }
        self.idle_from = self.idle_from.max(finish);
    }

    pub fn reset(&mut self) {
        (self.serving, self.waiting, self.turns) = (0, 0, 0);
    }

    pub fn stats(&self) -> stats::Pace {
        let [serving_s, waiting_s] = [self.serving, self.waiting].map(|time| time as f64 / 1e9);
        stats::Pace {
            serving_s,
            waiting_s,
            turns: self.turns,
        }
    }
}
