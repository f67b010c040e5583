//! The device description: a profile, overrides on top, and their resolution into checked settings.

pub mod keys;
mod lifetime;
pub mod profile;
mod registry;
mod warning;
mod zoned;

pub use lifetime::{Knowable, real_capacity};
pub use registry::Registry;
pub use warning::Warning;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::buffer::{self, BuildBuffer};
use crate::error::{ConfigError, refuse};
use crate::settings::{About, Setting, Settings, Value, did_you_mean, find_row, unknown_name};
use crate::{ftl, nand};

/// The settings that no policy owns.
pub fn common_settings() -> impl Iterator<Item = &'static Setting> {
    [
        nand::keys::SETTINGS,
        keys::SETTINGS,
        buffer::keys::SETTINGS,
        ftl::keys::SETTINGS,
        ftl::zoned::layout::SETTINGS,
        nand::faults::SETTINGS,
    ]
    .into_iter()
    .flatten()
}

/// A description of a device. It is checked when an [`Ssd`](crate::ssd::Ssd) is made from it.
#[derive(Clone, Default)]
pub struct Config {
    registry: Registry,
    from_profile: BTreeMap<String, String>,
    overrides: BTreeMap<String, String>,
    /// A built-in profile's size gives way to a trace's; a file's does not.
    profile_is_built_in: bool,
    profile_name: Option<String>,
    /// What an image has stored of policies that this program lacks.
    not_at_hand: Vec<(String, String)>,
    /// An image has an earlier release's version of the profile, and keeps it.
    keeps_earlier_fit: bool,
    /// `age` waits until the drive has been formatted.
    #[doc(hidden)]
    pub ages_later: bool,
    /// A miniature has as many lanes as it is told, whatever it could afford.
    pub(crate) lanes: Option<u32>,
    /// A large copy for a trial is aged in short.
    pub(crate) ageing_turns: Option<u64>,
    #[doc(hidden)]
    pub foresight: Option<Arc<ftl::placement::Foresight>>,
}

/// Beside the keys of a recording or an image, the profile that they came from.
const PROFILE_NAME: &str = "profile";

/// A built-in profile raises this key whenever a release changes its drive.
const FIT: &str = "fit";
/// Ends the line on validation, once the drive is no longer the one that it speaks of.
const CHANGED: &str = "; but its settings have been changed";
/// The keys, or their beginnings, that leave a drive what it is.
const NO_CHANGE: [&str; 14] = [
    "size",
    "prefill",
    "age",
    "fill",
    "in_use",
    "hints.",
    "faults.",
    "nand.endurance",
    "capacity",
    "rated",
    "used",
    "known",
    "scale.work",
    "validation",
];

/// The key is left out for the first fit that was validated, which is 1, and for those before it.
fn fit_of<'a>(value: impl Fn(&str) -> Option<&'a str>) -> u32 {
    let given = value(FIT).and_then(|number| number.parse().ok());
    given.unwrap_or(value(keys::VALIDATION.text()).is_some().into())
}

pub struct Resolved {
    pub settings: Settings,
    pub buffer: BuildBuffer,
    pub policies: ftl::Policies,
    pub warnings: Vec<Warning>,
}

impl Config {
    /// The default device, with the policies of `registry` to choose from.
    pub fn new(registry: Registry) -> Self {
        Self {
            registry,
            ..Self::default()
        }
    }

    /// Starts from a built-in profile or a file. What [`Config::set`] sets overrides it, in either order.
    pub fn profile(mut self, name_or_path: &str) -> Result<Self, ConfigError> {
        self.from_profile = profile::load(name_or_path)?
            .into_iter()
            .map(|(key, value)| (self.full_key(&key), value))
            .collect();
        self.profile_is_built_in = profile::is_built_in(name_or_path);
        self.profile_name = Some(name_or_path.to_owned()).filter(|name| name != "default");
        Ok(self)
    }

    /// Sets one key, as `--set` does.
    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.overrides
            .insert(self.full_key(key.trim()), value.to_string());
        self
    }
}

#[doc(hidden)]
impl Config {
    /// Starts from the device of a recording. Under a profile only its size is kept, and how full a watched disk was.
    pub fn on_top_of(mut self, stored: &[(String, String)], has_profile: bool) -> Self {
        let keeps_size = !self.has_own_size();
        let was_watched = profile::value_of(stored, keys::IN_USE.text()).is_some();
        let kept = stored.iter().filter(|(key, _)| match key.as_str() {
            "size" => keeps_size,
            "prefill" | "age" | "fill" | "in_use" => !has_profile || was_watched,
            _ => !has_profile,
        });
        self.from_profile.extend(kept.cloned());
        self.profile_name = self.from_profile.remove(PROFILE_NAME).or(self.profile_name);
        self.profile_is_built_in &= profile::value_of(stored, "size").is_none();
        self
    }

    /// Carries on with an image's device. The `fixed` keys cannot change, and the others give way to a profile.
    pub(crate) fn continuing(
        mut self,
        stored: &[(String, String)],
        fixed: &[&str],
    ) -> Result<Self, ConfigError> {
        // A built-in profile may have been refitted since the image was made with it.
        let stored_value = |key: &str| profile::value_of(stored, key);
        let is_new = |(key, value): (&String, &String)| {
            key != "size" && key != keys::VALIDATION.text() && stored_value(key) != Some(value)
        };
        if self.profile_is_built_in
            && self.from_profile.iter().any(is_new)
            && stored_value(PROFILE_NAME) == self.profile_name.as_deref()
            && fit_of(|key| self.from_profile.get(key).map(String::as_str)) != fit_of(stored_value)
        {
            self.from_profile.clear();
            self.keeps_earlier_fit = true;
        }

        let has_profile = !self.from_profile.is_empty();
        for (key, value) in stored
            .iter()
            .filter(|(key, _)| !has_profile || fixed.contains(&key.as_str()))
        {
            if let Some(given) = self.given(key).filter(|_| fixed.contains(&key.as_str()))
                && let Some(setting) = self
                    .known_settings()
                    .into_iter()
                    .find(|setting| setting.key == key)
                && setting.parse(given)? != setting.parse(value)?
            {
                refuse!(
                    "the image has {key} = {value}, which cannot become {given}; leave that out, or export and import the image"
                );
            }
            if self.is_at_hand(key, value) {
                self.from_profile
                    .entry(key.clone())
                    .or_insert_with(|| value.clone());
            } else if self.given(key).is_none() {
                self.not_at_hand.push((key.clone(), value.clone()));
            }
        }

        self.profile_name = self.from_profile.remove(PROFILE_NAME).or(self.profile_name);
        // The size is the image's own, whatever the real drive's capacity.
        self.profile_is_built_in = false;
        Ok(self)
    }

    /// Only the FTL says where data lies. Any other policy and its settings may have come from another program.
    fn is_at_hand(&self, key: &str, value: &str) -> bool {
        let takes = |setting: &&Setting| setting.key == key && setting.parse(value).is_ok();
        match self
            .registry
            .families()
            .into_iter()
            .find(|family| family.key == key)
        {
            Some(family) => {
                family.name == "ftl"
                    || family
                        .members
                        .iter()
                        .any(|member| member.name == value.trim())
            }
            None => {
                [PROFILE_NAME, FIT].contains(&key)
                    || common_settings().any(|setting| setting.key == key)
                    || self.known_settings().iter().any(takes)
            }
        }
    }

    /// Whether one of its policies is from another crate.
    pub fn has_outside_policy(&self) -> bool {
        self.registry.families().iter().any(|family| {
            let chosen = self.given(family.key).map(str::trim);
            family
                .members
                .iter()
                .any(|member| member.is_outside && Some(member.name) == chosen)
        })
    }

    pub fn has_profile(&self) -> bool {
        self.profile_is_built_in || self.profile_name.is_some()
    }

    pub fn has_own_size(&self) -> bool {
        self.overrides.contains_key("size")
            || (!self.profile_is_built_in && self.from_profile.contains_key("size"))
    }

    /// Whoever writes `--size 64` means mebibytes.
    pub(crate) fn explain_size(&self, refusal: ConfigError) -> ConfigError {
        match self.given("size").and_then(|size| size.parse::<u16>().ok()) {
            Some(size @ 1..) => ConfigError(format!(
                "a size of {size} is that many bytes, too few for a drive; write {size}M or {size}G"
            )),
            _ => refusal,
        }
    }

    /// The keys that were given, and the size. Unlike the resolved settings, they leave another policy its own defaults.
    pub fn to_json(&self, size: u64) -> serde_json::Value {
        let given = self
            .from_profile
            .iter()
            .chain(&self.overrides)
            .filter_map(|(key, _)| Some((key.clone(), self.given(key)?.to_owned())));
        let validation = self
            .validation()
            .map(|line| (keys::VALIDATION.text().into(), line));
        let name = self
            .profile_name
            .clone()
            .map(|name| (PROFILE_NAME.into(), name));
        given
            .chain(validation)
            .chain(self.known().map(|words| (keys::KNOWN.text().into(), words)))
            .chain(name)
            .chain([("size".into(), crate::units::exact_size(size))])
            .collect()
    }

    fn validation(&self) -> Option<String> {
        let line = self
            .given(keys::VALIDATION.text())
            .filter(|line| !line.is_empty())?;
        let is_change = |(key, value): (&String, &String)| {
            self.from_profile.get(key) != Some(value)
                && !NO_CHANGE.iter().any(|start| key.starts_with(start))
        };
        let is_changed = !line.ends_with(CHANGED) && self.overrides.iter().any(is_change);
        Some(format!("{line}{}", if is_changed { CHANGED } else { "" }))
    }

    /// As if the key had never been given.
    pub(crate) fn without(mut self, key: &str) -> Self {
        self.overrides.remove(key);
        self.from_profile.remove(key);
        self
    }

    /// Sets each of these `key=value` words.
    pub fn with_words(self, words: &str) -> Self {
        words
            .split_whitespace()
            .filter_map(|word| word.split_once('='))
            .fold(self, |config, (key, value)| config.set(key, value))
    }

    /// `buffer` is short for `buffer.policy`, and so on.
    pub fn full_key(&self, key: &str) -> String {
        self.registry
            .families()
            .iter()
            .find(|family| family.name == key)
            .map_or(key, |family| family.key)
            .to_owned()
    }

    pub fn given<'a>(&'a self, key: &str) -> Option<&'a str> {
        let placement = |keys: &BTreeMap<String, String>| {
            self.registry
                .rule_of(keys.get(ftl::keys::PLACEMENT.text())?.trim())
        };
        // A placement's own victim rule ranks just below a rule that is named in the same place.
        let in_layer = |keys: &'a BTreeMap<String, String>| {
            keys.get(key)
                .map(String::as_str)
                .or_else(|| placement(keys).filter(|_| key == ftl::keys::GC_POLICY.text()))
        };
        in_layer(&self.overrides).or_else(|| {
            match self.overrides.contains_key(ftl::keys::PLACEMENT.text()) {
                true => self.from_profile.get(key).map(String::as_str),
                false => in_layer(&self.from_profile),
            }
        })
    }

    pub fn resolve(&self) -> Result<Resolved, ConfigError> {
        self.check_keys()?;

        // The chosen policies add their own settings, and may change the defaults of others.
        let mut settings = Settings::default();
        let mut declared: Vec<&Setting> = common_settings().collect();
        let mut defaults: BTreeMap<&str, &str> = BTreeMap::new();
        for family in self.registry.families() {
            let usual = common_settings()
                .find(|setting| setting.key == family.key)
                .map(|setting| setting.default);
            let name = self
                .given(family.key)
                .or(defaults.get(family.key).copied())
                .or(usual)
                .unwrap_or_default()
                .trim();
            let Some(chosen) = family.members.iter().find(|member| member.name == name) else {
                return Err(unknown_name(family.name, name, family.members.iter()));
            };
            declared.extend(chosen.settings);
            settings.needs.extend(chosen.needs);
            settings.features.extend(chosen.features);
            defaults.extend(chosen.defaults.iter().copied());
        }

        for setting in declared {
            let text = self
                .given(setting.key)
                .or(defaults.get(setting.key).copied())
                .unwrap_or(setting.default);
            settings.values.insert(setting.key, setting.parse(text)?);
        }
        self.adapt_to_the_real_drive(&mut settings)?;
        if let Some(shrunk) = nand::scale::shrunk(&settings)
            .filter(|_| self.given(nand::keys::PAGES_PER_BLOCK.text()).is_none())
        {
            settings.values.insert(
                nand::keys::PAGES_PER_BLOCK.text(),
                Value::Count(shrunk.pages_per_block),
            );
        }
        zoned::adapt(&mut settings)?;

        if settings.get(keys::FILL) < 100.0 {
            settings
                .values
                .insert(keys::PREFILL.text(), Value::Flag(true));
        }
        if let Some(line) = self.validation() {
            settings
                .values
                .insert(keys::VALIDATION.text(), Value::Name(line));
        }

        let registry = &self.registry;
        let buffer = find_row(
            &registry.buffers,
            "buffer",
            settings.get(buffer::keys::POLICY),
        )?
        .build;
        let policies = ftl::Policies {
            ftl: find_row(&registry.ftls, "ftl", settings.get(ftl::keys::MAPPING))?.build,
            placement: find_row(
                &registry.placements,
                "placement",
                settings.get(ftl::keys::PLACEMENT),
            )?
            .build,
            victim_rule: find_row(
                &registry.victim_rules,
                "gc",
                settings.get(ftl::keys::GC_POLICY),
            )?
            .build,
            foresight: self.foresight.clone(),
        };
        Ok(Resolved {
            warnings: self.warnings(&settings),
            settings,
            buffer,
            policies,
        })
    }

    fn policies(&self) -> Vec<About> {
        self.registry
            .families()
            .into_iter()
            .flat_map(|family| family.members)
            .collect()
    }

    fn known_settings(&self) -> Vec<&'static Setting> {
        common_settings()
            .chain(
                self.policies()
                    .into_iter()
                    .flat_map(|policy| policy.settings),
            )
            .collect()
    }

    /// Every key must exist and have a good value, even one that the chosen policies do not use.
    pub fn check_keys(&self) -> Result<(), ConfigError> {
        let known = self.known_settings();
        let of_profile = self.from_profile.keys().filter(|key| *key != FIT);
        for key in of_profile.chain(self.overrides.keys()) {
            let Some(setting) = known.iter().find(|setting| setting.key == key) else {
                let keys: Vec<&str> = known.iter().map(|setting| setting.key).collect();
                refuse!(
                    "unknown key `{key}`{}; `vssd list --settings` shows every key",
                    did_you_mean(key, &keys)
                );
            };
            setting.parse(self.given(key).unwrap_or_default())?;
        }
        Ok(())
    }
}
