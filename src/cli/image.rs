//! `vssd image`

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::device::DeviceArgs;
use super::image_file::{self, Use};
use super::output::{note, print};
use crate::address::SECTOR_SIZE;
use crate::config::{Config, Registry, Warning};
use crate::device::{Admin, Command, Data, Device, Io, Op};
use crate::error::{DeviceError, refuse};
use crate::frontend::replay::least_size;
use crate::nand::keys::PAGES_PER_BLOCK;
use crate::ssd::Ssd;
use crate::views::text;

const DAMAGED_PAGES_SHOWN: usize = 10;

#[derive(clap::Subcommand)]
pub(super) enum Action {
    /// Describe the drive in an image
    Info {
        image: PathBuf,
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
    /// Check an image's structure and every page in use
    Check { image: PathBuf },
    /// Make a new image from a plain disk image
    Import {
        raw: PathBuf,
        #[arg(id = "new_image", value_name = "IMAGE")]
        image: PathBuf,
        #[command(flatten)]
        device: Box<DeviceArgs>,
    },
    /// Write an image's contents to a new plain disk image
    Export {
        image: PathBuf,
        raw: PathBuf,
        /// Write zeroes for the pages that cannot be read, instead of stopping
        #[arg(long)]
        skip_damaged: bool,
    },
}

pub(super) fn main(action: Action, registry: Registry) -> Result<()> {
    let stored = Config::new(registry.clone());
    // Looking at an image must not depend on its policies, or set off its faults.
    let quiet = ["faults.read_failure", "gc.buffer_merge", "gc.idle_after"]
        .iter()
        .fold(stored.clone(), |config, key| config.set(key, 0));
    let quiet = quiet.with_words("buffer=none gc=greedy placement=sequential");
    let open = |path: &Path| image_file::open(&quiet, path, Use::Snapshot);
    match action {
        Action::Info { image, json } => {
            // A policy from outside may have had a built-in one's name, and needed less spare.
            let ssd = image_file::open(&stored, &image, Use::Snapshot).or_else(|_| open(&image))?;
            info(&image, &Ssd::metered(ssd), json)
        }
        Action::Check { image } => check(&Ssd::metered(open(&image)?)),
        Action::Import { raw, image, device } => import(&raw, &image, &device, registry),
        Action::Export { image, raw, skip_damaged } => export(&mut Ssd::metered(open(&image)?), &raw, skip_damaged)
            .with_context(|| format!("cannot export to {}", raw.display())),
    }
}

fn info(path: &Path, ssd: &Ssd, json: bool) -> Result<()> {
    let (mut stats, on_disk) = (ssd.stats(), path.metadata()?.blocks() * 512);
    for warning in &ssd.device.origin().warnings {
        if let Warning::NotAtHand { key, value } = warning
            && let Some(stand_in) = stats.config.0.pointer_mut(&format!("/{}", key.replace('.', "/")))
            && stand_in.is_string()
        {
            *stand_in = value.as_str().into();
        }
    }
    let version = ssd.device.ftl().nand().array.image_version().unwrap_or_default();
    if json {
        let info = serde_json::json!({
            "version": version, "bytes_on_disk": on_disk, "flash": stats.flash, "wear": stats.wear, "faults": stats.faults, "config": stats.config,
        });
        return print(format_args!("{info:#}\n"));
    }
    let (geometry, wear, faults) = (ssd.device.geometry(), &stats.wear, &stats.faults);
    print(format_args!(
        "format     version {version}, {} on disk\ndevice     {}\nflash      {} blocks of {} pages of {}\n\
         contents   {} valid, {} invalid, {} erased blocks\nerases     {} to {} a block, {:.1} on average\nretired    {} of {} reserve blocks{}\n",
        text::bytes(on_disk),
        text::printable(&text::device(&stats)),
        text::count(stats.flash.blocks),
        stats.config.number(PAGES_PER_BLOCK),
        text::bytes(geometry.flash_page_size()),
        text::bytes(stats.flash.valid_pages * geometry.flash_page_size()),
        text::bytes(stats.flash.invalid_pages * geometry.flash_page_size()),
        text::count(stats.flash.free_blocks),
        wear.min_erases,
        wear.max_erases,
        wear.mean_erases,
        faults.retired_blocks,
        faults.reserve_blocks,
        if faults.read_only { "; the drive is read-only" } else { "" },
    ))
}

fn check(ssd: &Ssd) -> Result<()> {
    let damaged = ssd.device.unreadable_pages();
    if !damaged.is_empty() {
        let offsets = damaged
            .iter()
            .take(DAMAGED_PAGES_SHOWN)
            .map(|page| (u64::from(page.0) * u64::from(ssd.device.geometry().page_size)).to_string());
        bail!(
            "it has {}, starting at the byte offsets {}; `vssd image export --skip-damaged` saves the rest",
            text::counted(damaged.len() as u64, "damaged page"),
            offsets.collect::<Vec<_>>().join(", ")
        );
    }
    print(format_args!("ok: {} pages are intact\n", text::count(ssd.stats().flash.valid_pages)))
}

fn import(raw: &Path, image: &Path, device: &DeviceArgs, registry: Registry) -> Result<()> {
    if device.image.is_some() {
        refuse!("import names its image as its second argument, not with --image");
    }
    let mut config = device.config(registry)?;
    let mut source = File::open(raw).with_context(|| format!("cannot open {}", raw.display()))?;
    let length = source.seek(SeekFrom::End(0)).with_context(|| format!("cannot find the size of {}", raw.display()))?;
    if !config.has_own_size() {
        let exact = config.clone().set("size", length.next_multiple_of(SECTOR_SIZE));
        config = if Device::blank(&exact).is_ok() {
            exact
        } else {
            config.clone().set("size", least_size(&config, length.next_multiple_of(SECTOR_SIZE))?)
        };
    }
    let fill = |device: &mut Device| {
        let (size, page_size) = (device.info().size, device.geometry().page_size as usize);
        if size < length {
            refuse!("{} has {length} bytes, more than the device's {size}; leave --size out", raw.display());
        }
        let mut submit = |command: Command<'_>, data: Data<'_>| device.submit(0, command, data, &mut ()).map(drop);
        submit(Command::Admin(Admin::ArmFaults(false)), Data::None)?;

        let mut chunk = vec![0; 1 << 20];
        for start in (0..length).step_by(chunk.len()) {
            let have = (length - start).min(chunk.len() as u64) as usize;
            chunk[have..].fill(0);
            source
                .read_exact_at(&mut chunk[..have], start)
                .with_context(|| format!("cannot read {}", raw.display()))?;
            // Pages of zeroes stay unwritten, which keeps both the drive and its file sparse.
            for (offset, page) in
                (start..).step_by(page_size).zip(chunk[..have.next_multiple_of(SECTOR_SIZE as usize)].chunks(page_size))
            {
                if page.iter().any(|&byte| byte != 0) {
                    submit(Command::Io(Io::new(Op::Write, offset, page.len() as u64)), Data::From(&mut &*page))?;
                }
            }
        }
        Ok(submit(Command::Admin(Admin::Shutdown), Data::None)?)
    };
    let size = image_file::create(&config, image, fill)?.info().size;
    if size != length {
        note(format_args!("the device has {size} bytes; those after the first {length} read as zeroes"));
    }
    Ok(())
}

fn export(ssd: &mut Ssd, raw: &Path, skip_damaged: bool) -> Result<()> {
    let draft = image_file::draft_beside(raw)?;
    draft.as_file().set_len(ssd.size())?;
    let (mut page, mut next, mut skipped) = (vec![0; ssd.device.geometry().page_size as usize], 0, 0);
    while let Some(offset) = ssd.device.next_on_flash(next) {
        page.truncate((ssd.size() - offset).min(page.len() as u64) as usize);
        next = offset + page.len() as u64;
        match ssd.read(0, offset, &mut page) {
            Ok(_) if page.iter().any(|&byte| byte != 0) => draft.as_file().write_all_at(&page, offset)?,
            Ok(_) => {}
            Err(DeviceError::Unreadable { .. }) if skip_damaged => skipped += 1,
            Err(error) => bail!("{error}; --skip-damaged saves the rest"),
        }
    }
    if skipped > 0 {
        log::warn!("{skipped} damaged pages were written as zeroes");
    }
    image_file::publish(draft, raw)
}
