//! The drive that stands for a watched disk.

use anyhow::{Context, Result};

use vssd_model::config::Config;
use vssd_model::device::Device;
use vssd_model::error::refuse;
use vssd_model::ftl::zoned::layout::ZONED;
use vssd_model::units::exact_size;
use vssd_watch::machine::{Disk, Guess};

/// Each GiB of a model takes about 4 MiB of memory.
const LARGEST: u64 = 2 << 30;
/// A smaller one may lack the spare that its profile needs.
const SMALLEST: u64 = 1 << 30;

pub(crate) struct Model {
    pub config: Config,
    pub size: u64,
    /// The flags that were chosen for the user, each with its reason.
    pub assumed: Vec<String>,
    /// Its free space is taken to hold old data.
    pub may_be_emptier: bool,
}

impl Model {
    /// `config` has what the user has given, which is a profile or none, and these keys.
    pub fn of(
        disk: &Disk,
        mut config: Config,
        has_profile: bool,
        given: &[(String, String)],
    ) -> Result<Self> {
        let (guess, mut assumed) = (Guess::of(disk), Vec::new());
        let is_open = |key: &str| given.iter().all(|(other, _)| other != key);
        if !has_profile {
            let (name, reason) = guess.profile;
            assumed.push(format!("--profile {name}, since {reason}"));
            config = config.profile(name)?;
        }
        if is_open("in_use") {
            config = config.set("in_use", guess.in_use);
        }
        // --fill sets both `fill` and `prefill`, and says nothing of the age.
        if is_open("age") && (is_open("prefill") || !is_open("fill")) {
            config = config.set("age", true);
        }
        let guesses_fill = ["age", "prefill", "fill"].into_iter().all(is_open);
        if guesses_fill {
            let (percent, reason) = &guess.fill;
            assumed.push(format!("--age --fill {percent}, since {reason}"));
            config = config.set("fill", percent);
        }
        match guess.used.filter(|_| is_open("used")) {
            Some((percent, source)) => {
                let below_all = percent.min(99);
                assumed.push(format!(
                    "--used {below_all}%, since {source} says {percent}%"
                ));
                config = config.set("used", below_all);
            }
            None if is_open("used") => {
                assumed.push("--used 0%, since it does not say how worn it is".into())
            }
            None => {}
        }

        let capacity = config.chosen_capacity().unwrap_or(disk.size) / 4096 * 4096;
        let own_size = !is_open("size");
        let fits = |size: u64| {
            Device::blank(
                &config
                    .clone()
                    .set("size", size)
                    .set("capacity", capacity.max(size)),
            )
        };
        let size = match own_size {
            true => Device::blank(&config)?.info().size,
            false => fits(capacity.min(LARGEST))
                .or_else(|refusal| fits(SMALLEST.max(capacity.min(LARGEST))).or(Err(refusal)))
                .context(
                    "this profile makes no model of the disk; give another --profile, or a --size",
                )?
                .info()
                .size,
        };
        if size > capacity {
            assumed.push(format!(
                "--capacity {}, since its model cannot be smaller",
                exact_size(size)
            ));
        }
        let config = config.set("size", size).set("capacity", capacity.max(size));
        if config.resolve()?.settings.get(ZONED) {
            refuse!(
                "a watched disk is written anywhere, and zones only in order; leave --zoned out"
            );
        }
        Ok(Self {
            config,
            size,
            assumed,
            may_be_emptier: guesses_fill && guess.fill.0 > guess.in_use,
        })
    }
}
