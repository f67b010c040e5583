//! The flags about the guest's time, and what they cannot be combined with.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;

use super::guest_options::parse_timeout;
use super::service::Plan;
use crate::error::refuse;
use crate::frontend::live::Timing;
use crate::guest::{Accel, GuestSpeed, VirtualClock};
use crate::stats::GuestTime;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Guest")]
pub(crate) struct ClockOptions {
    /// Whose time the guest lives in
    #[arg(long, value_enum, default_value_t = GuestTime::Host)]
    pub clock: GuestTime,
    /// Under --clock virtual, how many million instructions make a second: 125, 250, 500, 1000, 2000, 4000 or 8000 [default: 1000]
    #[arg(long, value_name = "MIPS", value_parser = GuestSpeed::parse)]
    guest_speed: Option<GuestSpeed>,
    /// End the command after this much of the guest's time, like 24h, and count that as success
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    pub duration: Option<Duration>,
    /// Give the lifetime for a drive on which the command's work is done this often each day
    #[arg(long, value_name = "N", value_parser = parse_rate)]
    pub runs_per_day: Option<f64>,
}

fn parse_rate(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|rate| (1e-6..=1e9).contains(rate))
        .ok_or("it must be a number above zero, like 24 or 0.5".into())
}

impl ClockOptions {
    pub fn is_virtual(&self) -> bool {
        self.clock == GuestTime::Virtual
    }

    pub fn check_drive(&self, plan: &Plan<'_>) -> Result<()> {
        if self.is_virtual() && plan.timing == Timing::Off {
            refuse!(
                "--clock virtual makes requests take the model's time, and --timing off none; leave one out"
            );
        }
        if self.is_virtual() && plan.options.time_scale != 1.0 {
            refuse!(
                "--time-scale suits the drive to an emulator's speed, which --clock virtual does not depend on; leave it out"
            );
        }
        Ok(())
    }

    /// None for the host's clock.
    pub fn for_guest(
        &self,
        cpus: u32,
        accel: Accel,
        is_shell: bool,
    ) -> Result<Option<VirtualClock>> {
        if !self.is_virtual() {
            if self.guest_speed.is_some() {
                refuse!(
                    "--guest-speed needs --clock virtual; on the host's clock the guest is as fast as this machine"
                );
            }
            return Ok(None);
        }

        if cpus > 1 {
            refuse!(
                "--clock virtual needs --cpus 1: QEMU counts the instructions of all CPUs on one clock"
            );
        }
        if accel == Accel::Kvm {
            refuse!(
                "--clock virtual needs --accel tcg: only emulation counts instructions and skips idle time"
            );
        }
        if is_shell && std::io::stdin().is_terminal() {
            refuse!(
                "--clock virtual needs a command after --: it skips idle time, so a shell cannot wait for your keys"
            );
        }
        Ok(Some(VirtualClock {
            speed: self.guest_speed.unwrap_or(GuestSpeed::USUAL),
            seed: 1,
            past: Duration::ZERO,
        }))
    }
}
