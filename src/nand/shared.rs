//! What every layer works with. The device owns it, and lends it for each piece of work.

use super::frames::Frames;
use crate::address::Nanos;

pub(crate) struct Shared {
    pub frames: Frames,
    pub clock: Clock,
}

/// The model's time during one piece of work.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    /// No operation starts before this.
    pub now: Nanos,
    /// When the operations that the work waits for end.
    pub finish: Nanos,
    pub waits: Waits,
}

/// Which of the queued operations that it causes a piece of work waits for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Waits {
    #[default]
    Nothing,
    OwnData,
    Everything,
}

impl Clock {
    pub fn at(now: Nanos) -> Self {
        Self { now, finish: now, waits: Waits::Nothing }
    }

    /// Returns `time`.
    #[inline]
    pub fn wait_for(&mut self, time: Nanos) -> Nanos {
        self.finish = self.finish.max(time);
        time
    }
}
