//! One capacity and one layout of a trace's addresses, for all the devices that are compared on it.

use anyhow::Result;

use super::packing::Packing;
use super::window::Window;
use crate::workload::Trace;
use vssd_model::config::Config;
use vssd_model::config::keys::FILL;
use vssd_model::device::Device;
use vssd_model::error::{ConfigError, refuse};
use vssd_model::nand::keys;
use vssd_model::settings::Settings;
use vssd_model::units::exact_size;

/// A device sized to its trace is at least this large, and grows until its policies have the spare that they need.
const SMALLEST: u64 = 16 << 20;
const SMALLEST_SCALE_MODEL: u64 = 1 << 30;
const MOST_DOUBLINGS: u32 = 8;
/// A scale model's blocks follow from its size, so they cannot decide it.
const SCALE_MODEL_GRAIN: u64 = 256 << 10;

pub struct Fit {
    pub size: u64,
    pub(super) packing: Option<Packing>,
    pub(super) window: Option<Window>,
}

/// The device's own size if it works, or the least from `from` up at which it does.
pub fn least_size(config: &Config, from: u64) -> Result<u64, ConfigError> {
    if config.has_own_size() {
        return Device::blank(config).map(|device| device.info().size);
    }
    let check = |size: u64| Device::blank(&config.clone().set("size", size)).map(|_| size);
    let from = from.max(if is_scale_model(&config.resolve()?.settings) {
        SMALLEST_SCALE_MODEL.min(
            config
                .chosen_capacity()
                .map_or(u64::MAX, |bytes| bytes / 4096 * 4096),
        )
    } else {
        SMALLEST
    });
    check(from).or_else(|refusal| {
        (1..=MOST_DOUBLINGS)
            .find_map(|doublings| check(from.checked_mul(1 << doublings)?).ok())
            .ok_or(refusal)
    })
}

fn is_scale_model(settings: &Settings) -> bool {
    settings.get(keys::FULL_SIZE) > 0
}

/// What keeps the offsets within each device's blocks, if that is not far above the largest block.
fn grain(configs: &[&Config]) -> Result<u64, ConfigError> {
    let block = |config: &&Config| {
        let settings = config.resolve()?.settings;
        let block = settings
            .get(keys::PAGE_SIZE)
            .max(1)
            .saturating_mul(settings.get(keys::PAGES_PER_BLOCK).into());
        Ok(if is_scale_model(&settings) {
            SCALE_MODEL_GRAIN
        } else {
            block
        })
    };
    let blocks: Vec<u64> = configs
        .iter()
        .map(block)
        .collect::<Result<_, ConfigError>>()?;
    let largest = blocks.iter().copied().max().unwrap_or(1);
    let mut multiples = (1..=4).map(|times| largest.saturating_mul(times));
    Ok(multiples
        .find(|multiple| blocks.iter().all(|block| multiple % block == 0))
        .unwrap_or(largest))
}

impl Fit {
    /// For the requests of a watched disk. They keep their addresses if the drives are as large as that.
    pub(super) fn of_disk(disk_size: u64, configs: &[&Config], size: u64) -> Result<Self> {
        let mut filled: f64 = 1.0;
        for config in configs {
            filled = filled.min(config.resolve()?.settings.get(FILL) / 100.0);
        }
        let grain = grain(configs)?;
        Ok(Self {
            size,
            packing: None,
            window: (size < disk_size).then(|| Window::new(size, grain, filled)),
        })
    }

    /// Where no device has a size of its own, all get what the trace touches. Otherwise they get the largest.
    pub fn new(trace: &Trace, configs: &[&Config], must_pack: bool) -> Result<Self> {
        let sizes = |own: bool, from: u64| {
            let sizes = configs
                .iter()
                .filter(|config| config.has_own_size() == own)
                .map(|config| least_size(config, from));
            sizes
                .collect::<Result<Vec<u64>, ConfigError>>()
                .map(|sizes| sizes.into_iter().max())
        };

        let own_size = sizes(true, 0)?;
        if let (Some(watch), Some(size), false) = (&trace.watch, own_size, must_pack) {
            return Self::of_disk(watch.size.max(trace.totals.reach), configs, size);
        }
        let packs = own_size.is_none() || must_pack || trace.about.volumes > 1;
        let packing = packs
            .then(|| Packing::new(trace, grain(configs)?))
            .transpose()?;
        let needed = packing.as_ref().map_or(trace.totals.reach, Packing::size);

        match own_size {
            Some(size) if size < needed => refuse!(
                "the trace {} {needed} bytes, beyond the device's size of {}; give --size {}, or {}",
                if packs { "touches" } else { "reaches" },
                exact_size(size),
                exact_size(needed.div_ceil(1 << 20).saturating_mul(1 << 20)),
                if packs {
                    "leave --size out"
                } else {
                    "--pack its addresses, or leave --size out"
                }
            ),
            Some(size) => Ok(Self {
                size,
                packing,
                window: None,
            }),
            None => {
                let mut size = needed;
                while let Some(larger) = sizes(false, size)?.filter(|&larger| larger > size) {
                    size = larger;
                }
                Ok(Self {
                    size,
                    packing,
                    window: None,
                })
            }
        }
    }
}
