//! A lifetime in bytes, and the rate of work that turns it into days.

use serde::{Deserialize, Serialize};

use super::{GuestTime, Stats, records};
use crate::nand::keys::{CAPACITY, FULL_SIZE};

pub const DAY_S: f64 = 86_400.0;
/// Linux holds written data back for up to half a minute, so a shorter run has not shown a rate.
pub const SHORTEST_RUN_S: f64 = 60.0;

records! {
    /// What the modelled drive takes until it turns read-only, if the work goes on.
    #[derive(Copy)]
    pub struct Lifetime {
        pub bytes: f64,
        /// None where the run shows no rate.
        pub days: Option<f64>,
        /// None for a phase, and in the counters of earlier releases.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub real: Option<RealLifetime>,
    }

    /// The same for the real drive, with the range that what is not known of it leaves.
    #[derive(Copy)]
    pub struct RealLifetime {
        pub capacity: u64,
        pub bytes: f64,
        pub low_bytes: f64,
        pub high_bytes: f64,
        pub days: Option<f64>,
        pub low_days: Option<f64>,
        pub high_days: Option<f64>,
        /// The work is taken to cover as much of the real drive as of its model.
        pub work_has_shrunk: bool,
        pub unknowns: Unknowns,
        pub remedies: Remedies,
    }

    /// The range that each unknown would leave on its own. None for one that is settled.
    #[derive(Copy)]
    pub struct Unknowns {
        pub endurance: Option<Span>,
        pub firmware: Option<Span>,
        pub trimming: Option<Span>,
        /// Where the writes went, which a watch without tracing cannot see.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub addresses: Option<Span>,
    }

    /// A range of lifetimes.
    #[derive(Copy)]
    pub struct Span {
        pub low_bytes: f64,
        pub high_bytes: f64,
    }

    /// The real drive's lifetime after a change.
    #[derive(Copy)]
    pub struct Remedies {
        /// With all of it trimmed but `bytes_in_use`, which is what the run has written.
        pub trimmed_bytes: Option<f64>,
        pub bytes_in_use: u64,
        /// At twice the capacity.
        pub doubled_bytes: Option<f64>,
    }
}

impl Span {
    /// None without others.
    pub(crate) fn around(bytes: f64, others: &[f64]) -> Option<Self> {
        let end = |further: fn(f64, f64) -> f64| others.iter().copied().fold(bytes, further);
        (!others.is_empty()).then(|| Self {
            low_bytes: end(f64::min),
            high_bytes: end(f64::max),
        })
    }
}

/// Why a run does not say how often its work is done.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoRate {
    /// The guest ran on the host's clock without KVM.
    Emulated,
    /// It lasted so many seconds.
    TooShort(f64),
}

#[doc(hidden)]
impl Stats {
    /// How often the work is done in a day. A trace or a served drive is taken at the rate that it has.
    pub fn own_rate(&self) -> Result<f64, NoRate> {
        if let Some(watch) = self.watch.as_ref().filter(|watch| watch.seconds > 0.0) {
            // These counters may hold more than the watch, by --repeat, or less, by lost events.
            let watches = self.lead().host.bytes_stored().max(1) as f64
                / watch.all_bytes_written().max(1) as f64;
            return match watch.seconds {
                seconds if seconds < SHORTEST_RUN_S => Err(NoRate::TooShort(seconds)),
                seconds => Ok(DAY_S / (seconds * watches)),
            };
        }
        let seconds = self.work_s.unwrap_or(self.lead().time.elapsed_s);
        let is_emulated = match &self.run {
            Some(run) => run.clock != Some(GuestTime::Virtual) && !run.kvm,
            None => self.trace.as_ref().is_some_and(|trace| trace.emulated),
        };
        match self.run.as_ref().and_then(|run| run.runs_per_day) {
            Some(stated) => Ok(stated),
            None if is_emulated => Err(NoRate::Emulated),
            None if seconds <= 0.0 || (self.run.is_some() && seconds < SHORTEST_RUN_S) => {
                Err(NoRate::TooShort(seconds))
            }
            None => Ok(DAY_S / seconds),
        }
    }

    /// What the host stores in a day.
    pub fn bytes_a_day(&self) -> Option<f64> {
        Some(self.runs_a_day? * self.lead().host.bytes_stored() as f64).filter(|&bytes| bytes > 0.0)
    }

    /// Gives every lifetime its days, for work that is done so often in a day.
    pub fn set_rate(&mut self, runs_a_day: Option<f64>) {
        self.runs_a_day = runs_a_day;
        let bytes_a_day = self.bytes_a_day();
        let days = |bytes: f64| bytes_a_day.map(|rate| bytes / rate);
        let mut lifetime = self.lead().lifetime;
        if let Some(Lifetime {
            bytes,
            days: own_days,
            real,
        }) = &mut lifetime
        {
            *own_days = days(*bytes);
            if let Some(real) = real {
                [real.days, real.low_days, real.high_days] =
                    [real.bytes, real.low_bytes, real.high_bytes].map(days);
            }
        }
        self.whole.activity.lifetime = lifetime;
        self.work
            .iter_mut()
            .for_each(|work| work.activity.lifetime = lifetime);

        // A phase on its own would use the drive up by the bytes that it programs.
        let work = self.lead();
        let programmed = lifetime
            .zip(work.write_amplification)
            .map(|(life, times)| life.bytes * times);
        let pace = runs_a_day.map(|runs| runs * work.time.elapsed_s);
        for phase in &mut self.phases {
            let amplification = phase.write_amplification.filter(|&times| times > 0.0);
            phase.activity.lifetime =
                programmed
                    .zip(amplification)
                    .map(|(programmed, times)| Lifetime {
                        bytes: (programmed / times).round(),
                        days: (pace.filter(|&pace| pace > 0.0)).map(|pace| {
                            programmed / phase.bytes_programmed as f64 * phase.time.elapsed_s / pace
                        }),
                        real: None,
                    });
        }
    }

    pub(crate) fn set_lifetime(&mut self, lifetime: Option<Lifetime>) {
        self.work
            .as_mut()
            .unwrap_or(&mut self.whole)
            .activity
            .lifetime = lifetime;
        self.wear.lifetime_bytes = lifetime.map(|lifetime| lifetime.bytes);
        self.set_rate(self.own_rate().ok());
    }

    /// The real drive's bytes. Earlier releases saved only the model's, for even wear, and the first one under `wear`.
    pub fn real_bytes(&self) -> Option<f64> {
        let lifetime = self.lead().lifetime;
        let scale =
            (self.config.number(FULL_SIZE) as f64 / self.config.number(CAPACITY) as f64).max(1.0);
        let of_model = lifetime
            .map(|it| it.bytes)
            .or(self.wear.lifetime_bytes.filter(|_| self.owed.is_none()));
        lifetime
            .and_then(|it| Some(it.real?.bytes))
            .or(of_model.map(|bytes| scale * bytes))
    }
}
