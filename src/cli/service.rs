//! What `run` and `serve` share: a live device, from its flags to its last counters.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;

use super::device::DeviceArgs;
use super::image_file;
use super::output::{ResultFile, refuse_to_overwrite};
use crate::address::Nanos;
use crate::config::Registry;
use crate::hints::channel::Channel;
use crate::live::control::Control;
use crate::live::{Drive, SharedDrive};
use crate::reactor::Reactor;
use crate::settings::units::parse_duration;
use crate::socket::OwnedSocket;
use crate::ssd::Ssd;
use crate::stats::{Stats, text};
use crate::vhost::Server;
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
}

fn parse_scale(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|scale| (0.001..=1e6).contains(scale))
        .ok_or("it must be a number from 0.001 to 1000000".into())
}

pub(super) struct Service {
    pub drive: SharedDrive,
    stats: Option<ResultFile>,
    pub report: Option<ResultFile>,
    /// The recording's file and device.
    record: Option<(ResultFile, serde_json::Value)>,
    control: Option<PathBuf>,
    poll: Nanos,
    server: Option<Server>,
    side_sockets: Vec<Reactor>,
}

impl Service {
    pub fn new(device: &DeviceArgs, args: &ServiceArgs, registry: Registry) -> Result<Self> {
        let config = device.config(registry)?;
        refuse_to_overwrite(&[device.image.as_ref(), args.stats.as_ref(), args.record.as_ref(), args.report.as_ref()])?;
        let ssd = match &device.image {
            Some(path) => image_file::open_or_create(&config, path)?,
            None => Ssd::new(&config)?,
        };
        ssd.warnings().iter().for_each(|warning| log::warn!("{warning}"));
        let stats = args.stats.as_deref().map(ResultFile::check).transpose()?;
        let report = args.report.as_deref().map(ResultFile::check).transpose()?;
        let record =
            args.record.as_deref().map(ResultFile::check).transpose()?.map(|file| (file, config.to_json(ssd.size())));
        let drive = Drive::new(ssd, device.timing, args.time_scale);
        Ok(Self {
            drive: Arc::new(Mutex::new(drive)),
            stats,
            report,
            record,
            control: args.control.clone(),
            poll: args.poll,
            server: None,
            side_sockets: Vec::new(),
        })
    }

    pub fn takes_hints(&self) -> bool {
        self.drive.lock().hints.is_some()
    }

    pub fn listen(&mut self, socket: &Path, hint_socket: &Path) -> Result<()> {
        // The disk's socket comes last: once it is there, all is ready.
        if self.takes_hints() {
            self.side_sockets.push(Reactor::start::<Channel>(OwnedSocket::bind(hint_socket)?, self.drive.clone())?);
        }
        if let Some(path) = &self.control {
            self.side_sockets.push(Reactor::start::<Control>(OwnedSocket::bind(path)?, self.drive.clone())?);
        }
        let socket = OwnedSocket::bind(socket)?;
        // Only now is an old recording replaced, so a start that is refused leaves it alone.
        if let Some((file, device)) = &self.record {
            self.drive.lock().recorder = Some(Recorder::create(Some(&file.path), device)?);
        }
        self.server = Some(Server::start(socket, self.drive.clone(), self.poll)?);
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
        if let Some(file) = &self.stats {
            file.write(stats.to_json() + "\n")?;
        }
        self.report.map(|file| file.write_report(&[("this run".into(), stats.to_value())])).transpose()?;
        outcome.map(|()| stats)
    }
}
