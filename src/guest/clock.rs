//! What QEMU and the kernel are told, so that the guest's time is its count of instructions.

use std::time::Duration;

/// The first boot's date. A fixed one makes runs repeat, and one in the future is later than every file of the host's.
const FIRST_DATE: &str = "2035-01-01T00:00:00";
const FIRST_DATE_S: u64 = 2_051_222_400;
const FASTEST_MIPS: u32 = 1000;
/// A slower processor would spend most of its time on the kernel's own tick.
const LARGEST_SHIFT: u32 = 3;

/// The clock's module sets the local APIC's timer through its registers in memory. The rest spares calibrations, and
/// timers that would wake an idle guest for nothing.
pub(super) const KERNEL_OPTIONS: &str = "nox2apic lapic=notscdeadline tsc=reliable tsc_early_khz=1000000 nokaslr \
    nowatchdog sysctl.vm.compaction_proactiveness=0";

/// QEMU gives an instruction a power of two of nanoseconds.
#[derive(Clone, Copy)]
pub(crate) struct GuestSpeed {
    shift: u32,
}

impl GuestSpeed {
    pub const FASTEST: Self = Self { shift: 0 };

    pub fn parse(text: &str) -> Result<Self, String> {
        (0..=LARGEST_SHIFT)
            .map(|shift| Self { shift })
            .find(|speed| text.parse() == Ok(speed.mips()))
            .ok_or("QEMU can count 1000, 500, 250 or 125 million instructions a second".into())
    }

    pub fn mips(self) -> u32 {
        FASTEST_MIPS >> self.shift
    }
}

#[derive(Clone, Copy)]
pub(crate) struct VirtualClock {
    pub speed: GuestSpeed,
    /// Of all that is random in the guest.
    pub seed: u64,
    /// The time that earlier boots on this drive have taken.
    pub past: Duration,
}

impl VirtualClock {
    pub(super) fn qemu_arguments(&self) -> [[String; 2]; 4] {
        [
            ("-icount", format!("shift={},sleep=off", self.speed.shift)),
            // From QEMU 10 on, its timer limits how far idle time is skipped.
            ("-machine", "hpet=off".into()),
            ("-rtc", format!("base={FIRST_DATE},clock=vm")),
            ("-seed", self.seed.to_string()),
        ]
        .map(|(flag, value)| [flag.into(), value])
    }

    /// In seconds since 1970.
    pub(super) fn date(&self) -> u64 {
        FIRST_DATE_S + self.past.as_secs_f64().ceil() as u64
    }
}
