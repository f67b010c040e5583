//! The flags that describe the device.

use std::path::PathBuf;

use crate::files::outputs::Files;
use crate::run::service::{Plan, ServiceOptions};
use vssd_model::config::keys::RATED;
use vssd_model::config::{Config, Registry, profile};
use vssd_model::error::{ConfigError, refuse};
use vssd_model::ftl::placement;
use vssd_model::nand::keys::ENDURANCE;
use vssd_serve::live::Timing;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Device")]
pub(super) struct DeviceArgs {
    /// A TOML file or a built-in device, which the other flags override
    #[arg(long, value_name = "NAME|FILE")]
    pub profile: Option<String>,
    /// The capacity that the guest sees; 64M, 64MiB and 64MB all mean 2^26 bytes [default: 1G]
    #[arg(long)]
    size: Option<String>,
    /// The buffer policy [default: lru]
    #[arg(long, value_name = "NAME")]
    buffer: Option<String>,
    /// The buffer's size [default: 4M]
    #[arg(long, value_name = "SIZE")]
    buffer_size: Option<String>,
    /// The mapping [default: page]
    #[arg(long, value_name = "NAME")]
    ftl: Option<String>,
    /// The GC policy; the default suits the FTL
    #[arg(long, value_name = "NAME")]
    gc: Option<String>,
    /// The placement policy [default: sequential]
    #[arg(long, value_name = "NAME")]
    placement: Option<String>,
    /// Which swapped pages GC need not copy: off, freed, duplicates or all [default: off]
    #[arg(long, value_name = "MODE")]
    swap_hints: Option<String>,
    /// A zoned drive, which the guest sees over NVMe
    #[arg(long)]
    zoned: bool,
    /// Flexible data placement over NVMe, with `directed` as the default placement
    #[arg(long)]
    fdp: bool,
    /// Whether a live device's completions wait for the model; replay never waits
    #[arg(long, value_parser = super::flags::choice::<Timing>(), default_value = "real")]
    pub timing: Timing,
    /// Keep the flash in this file, which is created if it is missing [default: in memory]
    #[arg(long, value_name = "FILE")]
    pub image: Option<PathBuf>,
    /// Start with every logical page written once, uncounted; an image keeps its contents
    #[arg(long)]
    prefill: bool,
    /// Start full and in the steady state of uniform random writes, uncounted; an image keeps its contents
    #[arg(long)]
    age: bool,
    /// Like --prefill, or like --age if that is given, over only this share of the drive
    #[arg(long, value_name = "PERCENT")]
    fill: Option<String>,
    /// The capacity of the real drive that the lifetime is for [default: the profile's own]
    #[arg(long, value_name = "SIZE", help_heading = "Lifetime")]
    capacity: Option<String>,
    /// The endurance on its data sheet, like 600TB; TB and PB are decimal here
    #[arg(long, value_name = "BYTES", help_heading = "Lifetime")]
    rated: Option<String>,
    /// The workload of that rating: jesd219 or sequential [default: jesd219 for datacentre drives, else sequential]
    #[arg(
        long,
        value_name = "WORKLOAD",
        requires = "rated",
        help_heading = "Lifetime"
    )]
    rated_for: Option<String>,
    /// How much of its life the drive has behind it, as SMART's "percentage used" says
    #[arg(long, value_name = "PERCENT", help_heading = "Lifetime")]
    used: Option<String>,
    /// Set any key of the profile; `vssd list --settings` shows them
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl DeviceArgs {
    /// Each flag as the key that it sets, in the order in which they override each other.
    pub fn overrides(&self) -> Result<Vec<(String, String)>, ConfigError> {
        let flags = [
            ("size", &self.size),
            ("capacity", &self.capacity),
            ("rated", &self.rated),
            ("rated_for", &self.rated_for),
            ("used", &self.used),
            ("buffer", &self.buffer),
            ("buffer.size", &self.buffer_size),
            ("ftl", &self.ftl),
            ("gc", &self.gc),
            (
                "placement",
                &self
                    .placement
                    .clone()
                    .or(self.fdp.then(|| placement::BY_THE_HOST.into())),
            ),
            ("fdp", &self.fdp.then(|| "true".into())),
            ("hints.mode", &self.swap_hints),
            ("zoned", &self.zoned.then(|| "true".into())),
            ("fill", &self.fill),
            (
                "prefill",
                &(self.prefill || self.fill.is_some()).then(|| "true".into()),
            ),
            ("age", &self.age.then(|| "true".into())),
        ];
        let mut overrides: Vec<(String, String)> = flags
            .into_iter()
            .filter_map(|(key, value)| Some((key.into(), value.clone()?)))
            .collect();
        for pair in &self.set {
            overrides.push(key_and_value(pair)?);
        }
        let is_set = |wanted: &str| overrides.iter().any(|(key, _)| key == wanted);
        if is_set(RATED.text()) && is_set(ENDURANCE.text()) {
            refuse!("--rated sets nand.endurance; give only one of the two");
        }
        Ok(overrides)
    }

    /// Names the profile files and the image, so that no output lands on them.
    pub fn name_files(&self, files: &mut Files) -> anyhow::Result<()> {
        let profiles = self
            .profile
            .iter()
            .flat_map(|list| list.split(',').chain([list.as_str()]));
        profiles
            .filter(|name| !profile::is_built_in(name))
            .for_each(|file| files.input(file.as_ref()));
        self.image.iter().try_for_each(|image| files.claim(image))
    }

    /// With `is_snapshot`, an image must exist, and stays as it is.
    pub fn plan<'a>(
        &'a self,
        config: Config,
        service: &'a ServiceOptions,
        is_snapshot: bool,
        files: &mut Files,
    ) -> anyhow::Result<Plan<'a>> {
        self.name_files(files)?;
        Plan::new(
            service,
            config,
            self.image.as_deref(),
            self.timing,
            is_snapshot,
            files,
        )
    }

    pub fn config(&self, registry: Registry) -> Result<Config, ConfigError> {
        let config = Config::new(registry).profile(self.profile.as_deref().unwrap_or("default"))?;
        Ok(self
            .overrides()?
            .iter()
            .fold(config, |config, (key, value)| config.set(key, value)))
    }

    /// `advice` is for one who has given a comma list.
    pub fn one_config(&self, registry: Registry, advice: &str) -> Result<Config, ConfigError> {
        let profile = self
            .profile
            .iter()
            .filter(|name| !std::path::Path::new(name).exists());
        let given = self
            .overrides()?
            .into_iter()
            .chain(profile.map(|name| ("profile".into(), name.clone())));
        match given.into_iter().find(|(_, value)| value.contains(',')) {
            Some((key, list)) => refuse!("{key} takes one value here, not `{list}`; {advice}"),
            None => self.config(registry),
        }
    }
}

pub(super) fn key_and_value(pair: &str) -> Result<(String, String), ConfigError> {
    let Some((key, value)) = pair.split_once('=') else {
        refuse!("--set takes KEY=VALUE, like nand.page_size=2K, not `{pair}`");
    };
    Ok((key.trim().into(), value.trim().trim_matches('"').into()))
}
