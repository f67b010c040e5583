//! What QEMU and the kernel are told, so that the guest's time is its count of instructions.

use std::time::Duration;

/// The first boot's date. A fixed one makes runs repeat, and one in the future is later than every file of the host's.
const FIRST_DATE: &str = "2035-01-01T00:00:00";
const FIRST_DATE_S: u64 = 2_051_222_400;
/// QEMU gives an instruction one nanosecond, or a power of two of them.
const QEMU_MIPS: u32 = 1000;
/// A slower guest would spend its time on the kernel's own tick, and a faster one would take minutes to boot.
const SPEEDS_MIPS: [u32; 7] = [125, 250, 500, 1000, 2000, 4000, 8000];

#[derive(Clone, Copy)]
pub(crate) struct GuestSpeed {
    pub mips: u32,
}

impl GuestSpeed {
    pub const USUAL: Self = Self { mips: QEMU_MIPS };

    pub fn parse(text: &str) -> Result<Self, String> {
        let known = text.parse().ok().filter(|mips| SPEEDS_MIPS.contains(mips));
        known.map(|mips| Self { mips }).ok_or_else(|| {
            let speeds = SPEEDS_MIPS.map(|mips| mips.to_string()).join(", ");
            format!("it is in million instructions a second, and one of {speeds}")
        })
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
            (
                "-icount",
                format!(
                    "shift={},sleep=off",
                    (QEMU_MIPS / self.speed.mips).max(1).ilog2()
                ),
            ),
            // From QEMU 10 on, its timer limits how far idle time is skipped.
            ("-machine", "hpet=off".into()),
            ("-rtc", format!("base={FIRST_DATE},clock=vm")),
            ("-seed", self.seed.to_string()),
        ]
        .map(|(flag, value)| [flag.into(), value])
    }

    /// The clock's module sets the local APIC's timer through its registers in memory. The counter's rate makes a
    /// guest faster than QEMU's fastest, as `guest-scripts/helper/speed.c` explains. The last two options stop timers
    /// that would wake an idle guest for nothing.
    pub(super) fn kernel_options(&self) -> String {
        format!(
            "nokaslr nox2apic lapic=notscdeadline tsc=reliable tsc_early_khz={} nowatchdog \
             sysctl.vm.compaction_proactiveness=0",
            1000 * self.speed.mips.max(QEMU_MIPS)
        )
    }

    /// In seconds since 1970.
    pub(super) fn date(&self) -> u64 {
        FIRST_DATE_S + self.past.as_secs_f64().ceil() as u64
    }
}
