//! Typed settings, and the registry row through which a policy declares its own.

mod key;
mod row;

pub(crate) use key::{Key, Name};
pub(crate) use key::{declare, declare_keys};
pub use row::Need;
pub use row::{About, Feature, Row, did_you_mean, find_row, unknown_name};

use std::collections::BTreeMap;
use std::fmt;

use crate::address::Nanos;
use crate::error::ConfigError;
use crate::geometry::Geometry;
use crate::units;

/// One key of a profile, with its type and default.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    #[doc(hidden)]
    pub key: &'static str,
    #[doc(hidden)]
    pub kind: Kind,
    #[doc(hidden)]
    pub default: &'static str,
    #[doc(hidden)]
    pub help: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Flag,
    Count { min: u32, max: u32 },
    Percent { max: f64 },
    Size,
    Duration { max: Nanos },
    Energy,
    Rating,
    Name,
    Choice(&'static [&'static str]),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Flag(bool),
    Count(u32),
    Percent(f64),
    Size(u64),
    Duration(Nanos),
    Energy(u64),
    Name(String),
}

impl Setting {
    pub(crate) const fn new(
        key: &'static str,
        kind: Kind,
        default: &'static str,
        help: &'static str,
    ) -> Self {
        Self {
            key,
            kind,
            default,
            help,
        }
    }

    /// A setting that is `true` or `false`.
    pub const fn flag(key: &'static str, default: &'static str, help: &'static str) -> Self {
        Self::new(key, Kind::Flag, default, help)
    }

    /// A whole number from `min` to `max`.
    pub const fn count(
        key: &'static str,
        min: u32,
        max: u32,
        default: &'static str,
        help: &'static str,
    ) -> Self {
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
                _ => Err(format!(
                    "`{text}` is not a whole number from {min} to {max}"
                )),
            },
            Kind::Percent { max } => match text.trim_end_matches('%').trim_end().parse() {
                Ok(percent) if (0.0..=max).contains(&percent) => Ok(Value::Percent(percent)),
                _ => Err(format!("`{text}` is not a percentage from 0 to {max}")),
            },
            Kind::Size => units::parse_size(text).map(Value::Size),
            Kind::Duration { max } => {
                units::parse_duration(text).and_then(|span| match span <= max {
                    true => Ok(Value::Duration(span)),
                    false => Err(format!(
                        "`{text}` is above the limit of {}",
                        units::exact_duration(max)
                    )),
                })
            }
            Kind::Energy => units::parse_energy(text).map(Value::Energy),
            Kind::Rating if !text.is_empty() => {
                units::parse_rating(text).map(|_| Value::Name(text.to_owned()))
            }
            Kind::Name | Kind::Rating => Ok(Value::Name(text.to_owned())),
            Kind::Choice(names) if names.contains(&text) => Ok(Value::Name(text.to_owned())),
            Kind::Choice(names) => Err(format!("`{text}` is not one of {}", names.join(", "))),
        };

        parsed.map_err(|cause| {
            ConfigError(match self.default {
                "" => format!("{}: {cause}", self.key),
                default => format!("{}: {cause} (the default is {default})", self.key),
            })
        })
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
pub struct Settings {
    #[doc(hidden)]
    pub values: BTreeMap<&'static str, Value>,
    /// Of all the chosen policies together.
    #[doc(hidden)]
    pub needs: Vec<Need>,
    pub(crate) features: Vec<Feature>,
    pub(crate) geometry: Option<Geometry>,
}

macro_rules! getter {
    ($(#[$doc:meta])* $visibility:vis $name:ident: $variant:ident -> $type:ty) => {
        $(#[$doc])*
        $visibility fn $name(&self, key: &str) -> $type {
            match self.values.get(key) {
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

    /// The shape of the drive that a policy is being built for. It panics on settings that were not given to a builder.
    pub fn geometry(&self) -> &Geometry {
        self.geometry
            .as_ref()
            .expect("only a policy's builder is told the geometry")
    }

    #[doc(hidden)]
    pub fn needs(&self, need: Need) -> bool {
        self.needs.contains(&need)
    }

    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// The settings as nested JSON, which loads again as a profile.
    pub(crate) fn to_json(&self) -> serde_json::Value {
        let mut tree = serde_json::json!({});
        for (key, value) in &self.values {
            *key.split('.')
                .fold(&mut tree, |branch, name| &mut branch[name]) = match value {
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
