//! Counters that come back from JSON, and the settings that are saved with them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Stats;
use crate::nand::keys::PAGE_SIZE;
use crate::settings::{Key, Name};

/// A run's settings as nested JSON. Another release or another crate's policy may have other keys, so they stay a tree.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedSettings(pub Value);

impl SavedSettings {
    fn value<T>(&self, key: Key<T>) -> &Value {
        key.text()
            .split('.')
            .fold(&self.0, |branch, name| &branch[name])
    }

    pub fn has<T>(&self, key: Key<T>) -> bool {
        !self.value(key).is_null()
    }

    /// A size or a count; 0 if it is missing.
    pub fn number<T: Into<u64>>(&self, key: Key<T>) -> u64 {
        self.value(key).as_u64().unwrap_or(0)
    }

    pub fn percent(&self, key: Key<f64>) -> Option<f64> {
        self.value(key).as_f64()
    }

    pub fn flag(&self, key: Key<bool>) -> bool {
        *self.value(key) == true
    }

    pub fn name(&self, key: Key<Name>) -> Option<&str> {
        self.value(key).as_str()
    }
}

#[doc(hidden)]
impl Stats {
    /// What the release that saved them did not count is left at its default.
    pub fn from_saved(mut saved: Value) -> serde_json::Result<Self> {
        drop_nulls(&mut saved);
        let mut stats: Self = serde_json::from_value(saved)?;
        if stats.work_s.is_none() {
            stats.runs_a_day = stats.own_rate().ok();
        }
        Ok(stats)
    }

    /// The bytes in this many of the drive's flash pages.
    pub fn bytes_in(&self, pages: u64) -> f64 {
        pages as f64 * self.config.number(PAGE_SIZE) as f64
    }
}

/// JSON has a null for a figure that is no number, too.
fn drop_nulls(tree: &mut Value) {
    match tree {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}
