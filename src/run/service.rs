//! What `run` and `serve` share: a live device, from its flags to its last counters.

use std::any::Any;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use nix::unistd::Gid;
use parking_lot::Mutex;

use crate::files::image::{self, Use};
use crate::files::outputs::{Files, Kind, Output};
use crate::files::results::{ResultOptions, Results, all_of};
use crate::guest::{Guest, GuestOptions, Job, Part, f2fs_tables};
use vssd_model::address::Nanos;
use vssd_model::config::{Config, keys};
use vssd_model::device::Device;
use vssd_model::error::refuse;
use vssd_model::ftl;
use vssd_model::ftl::zoned::layout::{CONVENTIONAL, ZONED};
use vssd_model::nand::Payload;
use vssd_model::nand::keys::CAPACITY;
use vssd_model::settings::{Need, Settings};
use vssd_model::ssd::Ssd;
use vssd_model::stats::Stats;
use vssd_model::units::exact_size;
use vssd_model::util::host_memory;
use vssd_serve::live::control::Control;
use vssd_serve::live::hint_channel::Channel;
use vssd_serve::live::{Drive, SharedDrive, Timing};
use vssd_serve::reactor::Reactor;
use vssd_serve::serial::Serial;
use vssd_serve::socket::{self, Audience, OwnedSocket};
use vssd_serve::{Interface, nvme, virtio};
use vssd_trace::workload::Recorder;
use vssd_views::summary;

/// Each field is the flag of that name.
#[derive(Clone)]
pub(crate) struct ServiceOptions {
    pub interface: Option<Interface>,
    pub stats: Option<PathBuf>,
    pub details: bool,
    pub results: ResultOptions,
    pub control: Option<PathBuf>,
    pub record: Option<PathBuf>,
    pub time_scale: f64,
    pub poll: Nanos,
    pub serial: Serial,
}

impl ServiceOptions {
    /// For this drive, which may need NVMe.
    pub fn interface(&self, drive: &Settings) -> Result<Interface> {
        let needs_nvme = [(ZONED, "zones"), (keys::FDP, "placement handles")]
            .into_iter()
            .find(|(key, _)| drive.get(*key));
        if drive.get(keys::FDP) && !drive.needs(Need::Lifetimes) {
            refuse!(
                "`{}` placement would ignore the handles of --fdp; use --placement {}",
                drive.get(ftl::keys::PLACEMENT),
                ftl::placement::BY_THE_HOST
            );
        }
        Ok(match (self.interface, needs_nvme) {
            (Some(Interface::Virtio), Some((_, what))) => {
                refuse!(
                    "this drive has {what}, which QEMU cannot pass on over vhost-user; leave --interface virtio out"
                )
            }
            (Some(chosen), _) => chosen,
            (None, Some(_)) => Interface::Nvme,
            (None, None) => Interface::Virtio,
        })
    }
}

/// A device whose paths have all been checked, and on which no work has been done yet.
pub(crate) struct Plan<'a> {
    pub image: Option<&'a Path>,
    pub timing: Timing,
    pub options: &'a ServiceOptions,
    pub config: Config,
    existing: Option<Device>,
    is_snapshot: bool,
    pub results: Results,
    pub record: Option<Output>,
}

/// Where QEMU connects, and what it is told.
pub(crate) struct Attachment<'a> {
    pub interface: Interface,
    pub socket: &'a Path,
    pub hint_socket: &'a Path,
    pub group: Option<Gid>,
    pub queue_size: u16,
    pub adopts: bool,
    /// vssd boots it, and so hears of its clock and its files.
    pub is_own_guest: bool,
}

pub(crate) struct Service<'a> {
    pub drive: SharedDrive,
    options: &'a ServiceOptions,
    record: Option<Output>,
    /// Either interface's, which serves until it is dropped.
    server: Option<Box<dyn Any>>,
    side_sockets: Vec<Reactor>,
}

pub(crate) fn claim_socket(files: &mut Files, path: &Path) -> Result<()> {
    socket::check(path).and_then(|_| files.claim(path))
}

impl<'a> Plan<'a> {
    /// With `is_snapshot`, an image must exist, and stays as it is.
    pub fn new(
        options: &'a ServiceOptions,
        config: Config,
        image: Option<&'a Path>,
        timing: Timing,
        is_snapshot: bool,
        files: &mut Files,
    ) -> Result<Self> {
        options
            .control
            .iter()
            .try_for_each(|path| claim_socket(files, path))?;
        let results = options.results.check(options.stats.as_deref(), files)?;
        let record = files.optional(options.record.as_deref(), Kind::Recording)?;
        let existing = match image {
            Some(path) if is_snapshot => Some(image::open(&config, path, Use::Snapshot)?),
            Some(path) if image::exists(path)? => Some(image::open(&config, path, Use::Writing)?),
            _ => None,
        };
        Ok(Self {
            image,
            timing,
            options,
            config,
            existing,
            is_snapshot,
            results,
            record,
        })
    }

    pub fn settings(&self) -> Result<Settings> {
        Ok(match &self.existing {
            Some(device) => device.settings().clone(),
            None => Device::blank(&self.config)?.settings().clone(),
        })
    }

    /// F2FS keeps its tables in conventional space, so a new zoned drive gets some unless the user has said how much.
    pub fn make_room_for_f2fs(&mut self) -> Result<()> {
        let settings = self.settings()?;
        if settings.get(ZONED)
            && self.existing.is_none()
            && self.config.given(CONVENTIONAL.text()).is_none()
        {
            let bytes = f2fs_tables(settings.get(CAPACITY));
            self.config = self
                .config
                .clone()
                .set(CONVENTIONAL.text(), exact_size(bytes));
        }
        Ok(())
    }

    /// For the next drive, of a plan whose image stays as it is.
    pub fn reconfigure(&mut self, config: Config) {
        (self.config, self.existing) = (config, None);
    }

    /// Makes the drive, which may mean filling it.
    pub fn drive(&mut self) -> Result<Device> {
        let opened = match (self.existing.take(), self.image) {
            (Some(device), _) => device,
            (None, Some(path)) if self.is_snapshot => {
                image::open(&self.config, path, Use::Snapshot)?
            }
            (None, Some(path)) => return image::create(&self.config, path, |_| Ok(())),
            (None, None) => return Ok(Device::new(&self.config, Payload::Data)?),
        };
        if let Some(path) = self.image.filter(|_| self.is_snapshot)
            && opened.settings().get(keys::AGE)
        {
            let advice = "give --age to a run on a copy of the image first";
            let on_disk = path.metadata()?.blocks() * 512;
            host_memory::require(2 * on_disk, "ageing a snapshot", advice)?;
        }
        Ok(opened.filled(self.config.ages_later)?)
    }

    pub fn check_clock(&self, guest: &GuestOptions) -> Result<()> {
        if guest.is_virtual() && self.timing == Timing::Off {
            refuse!(
                "--clock virtual makes requests take the model's time, and --timing off none; leave one out"
            );
        }
        if guest.is_virtual() && self.options.time_scale != 1.0 {
            refuse!(
                "--time-scale suits the drive to an emulator's speed, which --clock virtual does not depend on; leave it out"
            );
        }
        Ok(())
    }

    /// A guest that can use the drive with these settings.
    pub fn guest(&self, options: &GuestOptions, drive: &Settings) -> Result<Guest> {
        let interface = self.options.interface(&self.settings()?)?;
        Guest::prepare(options, options.help(drive), self.options.serial, interface)
    }

    /// Only a blank disk is formatted.
    pub fn check_formatting(&self, job: &Job) -> Result<()> {
        let is_used = |device: &Device| !job.layout.is_blank(Part::Data, device);
        if !job.options.mkfs_options.is_empty() && self.existing.as_ref().is_some_and(is_used) {
            refuse!(
                "the image holds data and is not formatted again, so --mkfs-options would have no effect; \
                 leave it out, or name a new image"
            );
        }
        Ok(())
    }

    pub fn start(&mut self) -> Result<Service<'a>> {
        let device = self.drive()?;
        device
            .origin()
            .warnings
            .iter()
            .for_each(|warning| log::warn!("{warning}"));
        Ok(self.serve(device, self.timing))
    }

    pub fn serve(&mut self, device: Device, timing: Timing) -> Service<'a> {
        Service {
            record: self.record.take(),
            ..Service::new(device, timing, self.options)
        }
    }

    pub fn has_results(&self) -> bool {
        let ResultOptions {
            report, files_csv, ..
        } = &self.options.results;
        [&self.options.stats, report, files_csv]
            .iter()
            .any(|path| path.is_some())
    }

    /// Stops the device, prints the summary and writes the files. The counters are reported even after a fault.
    pub fn conclude(&self, service: Service<'_>) -> Result<Stats> {
        let (stats, outcome) = service.finish(true);
        vssd_views::terminal::note(format_args!(
            "what the flash saw\n{}",
            summary::text(&stats, self.options.details).trim_end()
        ));
        self.write_results(&stats, outcome).map(|()| stats)
    }

    pub fn write_results(&self, stats: &Stats, outcome: Result<()>) -> Result<()> {
        all_of([
            self.results.write_counters(&stats.to_value()),
            (self.results).write_views(&[("this run".into(), stats.clone())]),
            outcome,
        ])
    }
}

impl<'a> Service<'a> {
    pub fn new(device: Device, timing: Timing, options: &'a ServiceOptions) -> Self {
        let drive = Drive::new(
            Ssd::metered(device),
            timing,
            options.time_scale,
            options.serial,
        );
        Self {
            drive: Arc::new(Mutex::new(drive)),
            options,
            record: None,
            server: None,
            side_sockets: Vec::new(),
        }
    }

    pub fn listen(&mut self, attachment: &Attachment<'_>) -> Result<()> {
        // The disk's socket comes last, so that whoever connects to it finds the others too.
        if self.drive.lock().hints.is_some() {
            self.side_sockets.push(Reactor::start::<Channel>(
                OwnedSocket::bind(attachment.hint_socket, Audience::Qemu(attachment.group))?,
                self.drive.clone(),
            )?);
        }
        if let Some(path) = &self.options.control {
            let socket = OwnedSocket::bind(path, Audience::People)?;
            self.side_sockets.push(Reactor::start::<Control>(
                socket,
                (self.drive.clone(), summary::text),
            )?);
        }
        let audience = match attachment.interface {
            Interface::Virtio => Audience::Qemu(attachment.group),
            Interface::Nvme => Audience::QemuOverNvme(attachment.group),
        };
        let socket = OwnedSocket::bind(attachment.socket, audience)?;

        // Only now is an old recording replaced, so a start that is refused leaves it alone.
        if let Some(output) = &self.record {
            let mut drive = self.drive.lock();
            let file = Some((output.open_in_place()?, output.path.as_path()));
            drive.core.observers.recorder = Some(Recorder::create(
                file,
                &drive.device().origin().given,
                drive.device().origin().is_image,
                attachment.is_own_guest,
            )?);
        }

        let (drive, serial, poll) = (self.drive.clone(), self.options.serial, self.options.poll);
        self.server = Some(match attachment.interface {
            Interface::Virtio => {
                let disk = virtio::Disk {
                    serial,
                    queue_size: attachment.queue_size,
                    adopts: attachment.adopts,
                };
                Box::new(virtio::Server::start(socket, drive, disk, poll)?)
            }
            Interface::Nvme => Box::new(nvme::Server::start(socket, drive, serial, poll)?),
        });
        Ok(())
    }

    /// The counters, and whether the device has worked to the end.
    pub fn finish(mut self, with_lifetime: bool) -> (Stats, Result<()>) {
        self.server = None;
        self.side_sockets.clear();
        let outcome = self.drive.lock().shut_down();
        let mut stats = if with_lifetime {
            Drive::stats_with_lifetime(&self.drive)
        } else {
            self.drive.lock().stats()
        };
        stats.title = self.options.results.title.clone();
        (stats, outcome)
    }
}
