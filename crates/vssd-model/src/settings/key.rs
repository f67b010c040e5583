//! A declared setting as a typed handle, so that a wrong name or type does not compile.

use std::marker::PhantomData;

use super::{Kind, Setting, Settings, Value};
use crate::address::Nanos;

#[derive(Clone, Copy)]
pub struct Key<T> {
    pub setting: Setting,
    value: PhantomData<T>,
}

/// The type of a key whose value is one of several names.
#[derive(Clone, Copy)]
pub struct Name;

type Text = &'static str;

impl<T> Key<T> {
    const fn new(key: Text, kind: Kind, default: Text, help: Text) -> Self {
        Self {
            setting: Setting::new(key, kind, default, help),
            value: PhantomData,
        }
    }

    pub const fn text(&self) -> Text {
        self.setting.key
    }
}

impl Key<bool> {
    pub const fn flag(key: Text, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Flag, default, help)
    }
}

impl Key<u32> {
    pub const fn count(key: Text, min: u32, max: u32, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Count { min, max }, default, help)
    }
}

impl Key<f64> {
    pub const fn percent(key: Text, max: f64, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Percent { max }, default, help)
    }
}

impl Key<u64> {
    pub const fn size(key: Text, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Size, default, help)
    }

    pub const fn duration(key: Text, max: Nanos, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Duration { max }, default, help)
    }

    /// In picojoules.
    pub const fn energy(key: Text, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Energy, default, help)
    }
}

impl Key<Name> {
    /// Names a row of the registry.
    pub const fn policy(key: Text, default: Text, help: Text) -> Self {
        Self::new(key, Kind::Name, default, help)
    }

    pub const fn words(key: Text, help: Text) -> Self {
        Self::new(key, Kind::Name, "", help)
    }

    /// Bytes as a data sheet gives them, or nothing.
    pub const fn rating(key: Text, help: Text) -> Self {
        Self::new(key, Kind::Rating, "", help)
    }

    pub const fn choice(key: Text, names: &'static [Text], default: Text, help: Text) -> Self {
        Self::new(key, Kind::Choice(names), default, help)
    }
}

pub trait Typed {
    type Read<'a>;

    fn read(value: &Value) -> Option<Self::Read<'_>>;
}

macro_rules! typed {
    ($($type:ty => $read:ty, $pattern:pat => $value:expr;)*) => {$(
        impl Typed for $type {
            type Read<'a> = $read;

            fn read(value: &Value) -> Option<Self::Read<'_>> {
                if let $pattern = value { Some($value) } else { None }
            }
        }
    )*};
}

typed! {
    bool => bool, Value::Flag(flag) => *flag;
    u32 => u32, Value::Count(count) => *count;
    f64 => f64, Value::Percent(percent) => *percent;
    u64 => u64, Value::Size(amount) | Value::Duration(amount) | Value::Energy(amount) => *amount;
    Name => &'a str, Value::Name(name) => name;
}

#[doc(hidden)]
impl Settings {
    /// None if the key belongs to a policy that was not chosen.
    pub(crate) fn optional<T: Typed>(&self, key: Key<T>) -> Option<T::Read<'_>> {
        self.values.get(key.text()).and_then(T::read)
    }

    pub fn get<T: Typed>(&self, key: Key<T>) -> T::Read<'_> {
        let text = key.text();
        self.optional(key)
            .unwrap_or_else(|| panic!("`{text}` belongs to a policy that was not chosen"))
    }
}

macro_rules! declare_keys {
    ($($name:ident: $type:ty = $kind:ident $arguments:tt;)*) => {
        $(pub const $name: $crate::settings::Key<$type> = $crate::settings::Key::$kind $arguments;)*
    };
}

/// Declares keys, and `SETTINGS` as the list of them all.
macro_rules! declare {
    ($($name:ident: $type:ty = $kind:ident $arguments:tt;)*) => {
        $crate::settings::declare_keys!($($name: $type = $kind $arguments;)*);
        pub(crate) const SETTINGS: &[$crate::settings::Setting] = &[$($name.setting),*];
    };
}

pub(crate) use {declare, declare_keys};
