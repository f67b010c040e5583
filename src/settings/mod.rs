//! Typed settings, and the registry row through which a policy declares its own.

mod key;
pub(crate) mod units;

pub(crate) use key::{Key, Name, declare};

use std::collections::BTreeMap;
use std::fmt;

use crate::address::Nanos;
use crate::error::ConfigError;

/// One key of a profile, with its type and default.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub(crate) key: &'static str,
    pub(crate) kind: Kind,
    pub(crate) default: &'static str,
    pub(crate) help: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Flag,
    Count { min: u32, max: u32 },
    Percent { max: f64 },
    Size,
    Duration { max: Nanos },
    Energy,
    Name,
    Choice(&'static [&'static str]),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Flag(bool),
    Count(u32),
    Percent(f64),
    Size(u64),
    Duration(Nanos),
    Energy(u64),
    Name(String),
}

impl Setting {
    pub(crate) const fn new(key: &'static str, kind: Kind, default: &'static str, help: &'static str) -> Self {
        Self { key, kind, default, help }
    }

    /// A setting that is `true` or `false`.
    pub const fn flag(key: &'static str, default: &'static str, help: &'static str) -> Self {
        Self::new(key, Kind::Flag, default, help)
    }

    /// A whole number from `min` to `max`.
    pub const fn count(key: &'static str, min: u32, max: u32, default: &'static str, help: &'static str) -> Self {
        Self::new(key, Kind::Count { min, max }, default, help)
    }

    /// A share from 0 to 100 percent.
    pub const fn percent(key: &'static str, default: &'static str, help: &'static str) -> Self {
        Self::new(key, Kind::Percent { max: 100.0 }, default, help)
    }

    pub(crate) fn parse(&self, text: &str) -> Result<Value, ConfigError> {
        let text = text.trim();
        let parsed = match self.kind {
            Kind::Flag => match text.to_lowercase().as_str() {
                "true" | "on" | "yes" | "1" => Ok(Value::Flag(true)),
                "false" | "off" | "no" | "0" => Ok(Value::Flag(false)),
                _ => Err(format!("`{text}` is neither true nor false")),
            },
            Kind::Count { min, max } => match text.parse() {
                Ok(count) if (min..=max).contains(&count) => Ok(Value::Count(count)),
                _ => Err(format!("`{text}` is not a whole number from {min} to {max}")),
            },
            Kind::Percent { max } => match text.trim_end_matches('%').trim_end().parse() {
                Ok(percent) if (0.0..=max).contains(&percent) => Ok(Value::Percent(percent)),
                _ => Err(format!("`{text}` is not a percentage from 0 to {max}")),
            },
            Kind::Size => units::parse_size(text).map(Value::Size),
            Kind::Duration { max } => units::parse_duration(text).and_then(|span| match span <= max {
                true => Ok(Value::Duration(span)),
                false => Err(format!("`{text}` is above the limit of {}", units::exact_duration(max))),
            }),
            Kind::Energy => units::parse_energy(text).map(Value::Energy),
            Kind::Name => Ok(Value::Name(text.to_owned())),
            Kind::Choice(names) if names.contains(&text) => Ok(Value::Name(text.to_owned())),
            Kind::Choice(names) => Err(format!("`{text}` is not one of {}", names.join(", "))),
        };
        parsed.map_err(|cause| ConfigError(format!("{}: {cause} (the default is {})", self.key, self.default)))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Flag(flag) => flag.fmt(out),
            Value::Count(count) => count.fmt(out),
            Value::Percent(percent) => percent.fmt(out),
            Value::Size(bytes) => units::exact_size(*bytes).fmt(out),
            Value::Duration(span) => units::exact_duration(*span).fmt(out),
            Value::Energy(picojoules) => units::exact_energy(*picojoules).fmt(out),
            Value::Name(name) => name.fmt(out),
        }
    }
}

/// The checked value of every setting that the chosen policies declare.
///
/// The getters panic on a key that was not declared with that type, which is a bug in the policy.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings(pub(crate) BTreeMap<&'static str, Value>);

macro_rules! getter {
    ($(#[$doc:meta])* $visibility:vis $name:ident: $variant:ident -> $type:ty) => {
        $(#[$doc])*
        $visibility fn $name(&self, key: &str) -> $type {
            match self.0.get(key) {
                Some(Value::$variant(value)) => *value,
                _ => panic!("`{key}` was not declared as a {} setting", stringify!($name)),
            }
        }
    };
}

impl Settings {
    getter!(
        /// The value of a [`Setting::flag`].
        pub flag: Flag -> bool
    );
    getter!(
        /// The value of a [`Setting::count`], such as `nand.pages_per_block`.
        pub count: Count -> u32
    );
    getter!(
        /// The value of a [`Setting::percent`], from 0 to 100.
        pub percent: Percent -> f64
    );
    getter!(
        /// A size in bytes, such as `buffer.size` or `nand.page_size`.
        pub size: Size -> u64
    );

    /// The settings as nested JSON, which loads again as a profile.
    pub(crate) fn to_json(&self) -> serde_json::Value {
        let mut tree = serde_json::json!({});
        for (key, value) in &self.0 {
            *key.split('.').fold(&mut tree, |branch, name| &mut branch[name]) = match value {
                Value::Flag(flag) => (*flag).into(),
                Value::Count(count) => (*count).into(),
                Value::Percent(percent) => (*percent).into(),
                Value::Size(bytes) => (*bytes).into(),
                Value::Duration(_) | Value::Energy(_) | Value::Name(_) => value.to_string().into(),
            };
        }
        tree
    }
}

/// A policy's entry in the registry. Listing, help, validation and conformance tests follow from it.
#[derive(Clone, Copy)]
pub(crate) struct Row<Build> {
    pub about: About,
    pub build: Build,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct About {
    pub name: &'static str,
    pub summary: &'static str,
    pub settings: &'static [Setting],
    /// Other keys whose default changes when this policy is chosen.
    pub defaults: &'static [(&'static str, &'static str)],
}

impl<Build: Copy> Row<Build> {
    pub const fn new(name: &'static str, summary: &'static str, build: Build) -> Self {
        Self { about: About { name, summary, settings: &[], defaults: &[] }, build }
    }

    pub const fn settings(mut self, settings: &'static [Setting]) -> Self {
        self.about.settings = settings;
        self
    }

    pub const fn defaults(mut self, defaults: &'static [(&'static str, &'static str)]) -> Self {
        self.about.defaults = defaults;
        self
    }
}

pub(crate) fn find_row<Build: Copy>(rows: &[Row<Build>], what: &str, name: &str) -> Result<Row<Build>, ConfigError> {
    let found = rows.iter().find(|row| row.about.name == name).copied();
    found.ok_or_else(|| unknown_name(what, name, rows.iter().map(|row| &row.about)))
}

pub(crate) fn unknown_name<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a About>) -> ConfigError {
    let names: Vec<&str> = known.map(|about| about.name).collect();
    ConfigError(format!("unknown {what} `{name}`{}; choose one of {}", did_you_mean(name, &names), names.join(", ")))
}

/// A parenthesis naming the closest of `known`, or nothing if none is close.
pub(crate) fn did_you_mean(typed: &str, known: &[&str]) -> String {
    let typed = typed.to_lowercase();
    let likeness = |name: &str| match name.rsplit('.').next() == typed.rsplit('.').next() {
        true => 1.0,
        false => strsim::normalized_damerau_levenshtein(&typed, name),
    };
    let closest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    closest.filter(|name| likeness(name) >= 0.6).map(|name| format!(" (did you mean `{name}`?)")).unwrap_or_default()
}
