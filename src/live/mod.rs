//! The device as a running service: the deterministic core, put on the wall's clock.

mod clock;

pub(crate) use clock::{Timing, Wall};

use std::sync::Arc;

use parking_lot::Mutex;

use crate::address::Nanos;
use crate::error::{DeviceError, Result};
use crate::ssd::{Data, Request, Ssd};
use crate::stats::{self, Distribution, Stats};
use crate::workload::{Event, Recorder};
use clock::Clock;

pub(crate) type SharedDrive = Arc<Mutex<Drive>>;

pub(crate) struct Drive {
    pub ssd: Ssd,
    pub wall: Wall,
    pub recorder: Option<Recorder>,
    clock: Clock,
    /// By how much delayed completions missed their time.
    lateness: Distribution,
    /// The first failure that was the device's own, not the guest's.
    fault: Option<String>,
}

impl Drive {
    pub fn new(ssd: Ssd, timing: Timing, time_scale: f64) -> Self {
        Self {
            ssd,
            wall: Wall::start(),
            recorder: None,
            clock: Clock::new(timing, time_scale),
            lateness: Distribution::new(),
            fault: None,
        }
    }

    /// Carries out a request that arrives at `now` on the wall's clock, and returns when it may complete.
    #[inline]
    pub fn submit(&mut self, now: Nanos, mut request: Request, data: Data<'_>) -> Result<Option<Nanos>> {
        request.arrival = self.clock.arrival(now);
        match self.ssd.submit(&request, data) {
            Ok(finish) => {
                if let Some(recorder) = &mut self.recorder {
                    request.unchanged.extend_from_slice(self.ssd.unchanged_sectors());
                    recorder.record(&Event::Request(request));
                }
                Ok(self.clock.due(now, finish))
            }
            Err(error) => {
                if matches!(error, DeviceError::BrokenRule(_)) {
                    self.fault.get_or_insert_with(|| error.to_string());
                }
                Err(error)
            }
        }
    }

    pub fn completed_late(&mut self, by: Nanos) {
        self.lateness.record(by);
    }

    pub fn stats(&self) -> Stats {
        Stats { server: Some(stats::Server { lateness: self.lateness.percentiles() }), ..self.ssd.stats() }
    }

    /// Drains the buffer, as a replay does at its end.
    pub fn shut_down(&mut self) -> anyhow::Result<()> {
        let drained = self.ssd.drain();
        self.recorder.take().map(Recorder::finish).transpose()?;
        drained?;
        self.fault.take().map_or(Ok(()), |fault| Err(anyhow::anyhow!("the device failed: {fault}")))
    }
}
