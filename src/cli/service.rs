//! What `run` and `serve` share: a live device, from its flags to its last counters.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use nix::unistd::Gid;
use parking_lot::Mutex;

use super::device::DeviceArgs;
use super::files::{Files, Kind, Output};
use super::image_file;
use crate::address::Nanos;
use crate::config::{Config, Registry};
use crate::live::control::Control;
use crate::live::hint_channel::Channel;
use crate::live::{Drive, SharedDrive};
use crate::nand::Payload;
use crate::reactor::Reactor;
use crate::serial::Serial;
use crate::settings::Settings;
use crate::settings::units::parse_duration;
use crate::socket::{self, Audience, OwnedSocket};
use crate::ssd::Ssd;
use crate::stats::Stats;
use crate::vhost::{Disk, Server};
use crate::views::text;
use crate::workload::Recorder;

#[derive(clap::Args)]
#[command(next_help_heading = "Live device")]
pub(super) struct ServiceArgs {
    /// Write the counters to this file as JSON, at exit
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Create a socket here for `vssd stats`, `top` and `ctl`
    #[arg(long, value_name = "PATH")]
    control: Option<PathBuf>,
    /// Record every request in this file, for replay; .gz and .zst are compressed
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Make the drive this many times slower than its model, to suit a slow guest
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = parse_scale)]
    time_scale: f64,
    /// The longest that the server spins for the next request or completion; 0 never spins
    #[arg(long, value_name = "DURATION", default_value = "200us", value_parser = parse_duration)]
    poll: Nanos,
    /// The disk's serial, by which the guest names it in /dev/disk/by-id
    #[arg(long, value_name = "TEXT", default_value = "vssd")]
    pub serial: Serial,
}

fn parse_scale(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|scale| (0.001..=1e6).contains(scale))
        .ok_or("it must be a number from 0.001 to 1000000".into())
}

/// A device whose paths have all been checked, and on which no work has been done yet.
pub(super) struct Plan<'a> {
    device: &'a DeviceArgs,
    args: &'a ServiceArgs,
    config: Config,
    existing: Option<Ssd>,
    outputs: Outputs,
}

pub(super) struct Outputs {
    stats: Option<Output>,
    pub report: Option<Output>,
    record: Option<Output>,
}

/// Where QEMU connects, and what it is told.
pub(super) struct Attachment<'a> {
    pub socket: &'a Path,
    pub hint_socket: &'a Path,
    pub group: Option<Gid>,
    pub queue_size: u16,
}

pub(super) struct Service<'a> {
    pub drive: SharedDrive,
    pub outputs: Outputs,
    args: &'a ServiceArgs,
    recorded_device: serde_json::Value,
    server: Option<Server>,
    side_sockets: Vec<Reactor>,
}

pub(super) fn claim_socket(files: &mut Files, path: &Path) -> Result<()> {
    socket::check(path).and_then(|_| files.claim(path))
}

impl<'a> Plan<'a> {
    pub fn new(device: &'a DeviceArgs, args: &'a ServiceArgs, registry: Registry, files: &mut Files) -> Result<Self> {
        let config = device.config(registry)?;
        device.name_files(files)?;
        args.control.iter().try_for_each(|path| claim_socket(files, path))?;
        let outputs = Outputs {
            stats: files.optional(args.stats.as_deref(), Kind::Counters)?,
            report: files.optional(args.report.as_deref(), Kind::Report)?,
            record: files.optional(args.record.as_deref(), Kind::Recording)?,
        };
        let existing = device.image.as_ref().map(|path| image_file::open_if_there(&config, path)).transpose()?;
        Ok(Self { device, args, config, existing: existing.flatten(), outputs })
    }

    pub fn settings(&self) -> Result<Settings> {
        Ok(match &self.existing {
            Some(ssd) => ssd.settings().clone(),
            None => Ssd::blank(&self.config, Payload::Nothing)?.settings().clone(),
        })
    }

    /// Makes the drive, which may mean filling it.
    pub fn start(self) -> Result<Service<'a>> {
        let Self { device, args, config, existing, outputs } = self;
        let ssd = match (existing, &device.image) {
            (Some(ssd), _) => ssd,
            (None, Some(path)) => image_file::create(&config, path, |_| Ok(()))?,
            (None, None) => Ssd::new(&config)?,
        };
        ssd.warnings().iter().for_each(|warning| log::warn!("{warning}"));
        let recorded_device = config.to_json(ssd.size());
        let drive = Arc::new(Mutex::new(Drive::new(ssd, device.timing, args.time_scale, args.serial)));
        Ok(Service { drive, outputs, args, recorded_device, server: None, side_sockets: Vec::new() })
    }
}

impl Service<'_> {
    pub fn listen(&mut self, attachment: &Attachment<'_>) -> Result<()> {
        let for_qemu = |path: &Path| OwnedSocket::bind(path, Audience::Qemu(attachment.group));
        // The disk's socket comes last: once it is there, all is ready.
        if self.drive.lock().hints.is_some() {
            self.side_sockets.push(Reactor::start::<Channel>(for_qemu(attachment.hint_socket)?, self.drive.clone())?);
        }
        if let Some(path) = &self.args.control {
            let socket = OwnedSocket::bind(path, Audience::People)?;
            self.side_sockets.push(Reactor::start::<Control>(socket, self.drive.clone())?);
        }
        let socket = for_qemu(attachment.socket)?;
        // Only now is an old recording replaced, so a start that is refused leaves it alone.
        if let Some(output) = &self.outputs.record {
            let recorder = Recorder::create(Some((output.open()?, &output.path)), &self.recorded_device)?;
            self.drive.lock().recorder = Some(recorder);
        }
        let disk = Disk { serial: self.args.serial, queue_size: attachment.queue_size };
        self.server = Some(Server::start(socket, self.drive.clone(), disk, self.args.poll)?);
        Ok(())
    }

    /// Stops the device, prints the summary and writes the files. The counters are reported even after a fault.
    pub fn finish(mut self) -> Result<Stats> {
        self.server = None;
        self.side_sockets.clear();
        let mut drive = self.drive.lock();
        let outcome = drive.shut_down();
        let stats = drive.stats();
        super::output::note(format_args!("what the flash saw\n{}", text::summary(&stats).trim_end()));
        if let Some(file) = &self.outputs.stats {
            file.write(stats.to_json() + "\n")?;
        }
        self.outputs.report.map(|file| file.write_report(&[("this run".into(), stats.to_value())])).transpose()?;
        outcome.map(|()| stats)
    }
}
