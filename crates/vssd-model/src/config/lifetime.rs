//! What the settings say of the real drive that a lifetime is for: its capacity, its rating, and what is known of it.

use strum::VariantArray;

use super::{Config, keys};
use crate::error::{ConfigError, refuse};
use crate::ftl;
use crate::nand::keys::{CAPACITY, ENDURANCE, FULL_SIZE, REAL_CAPACITY};
use crate::settings::{Settings, Value};
use crate::units::exact_size;

/// What a profile assumes, until a setting or the key `known` says otherwise.
#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Knowable {
    Endurance,
    Levelling,
    Placement,
}

impl Knowable {
    fn keys(self) -> Vec<&'static str> {
        match self {
            Knowable::Endurance => vec![ENDURANCE.text(), keys::RATED.text()],
            Knowable::Levelling => vec![ftl::keys::WEAR_LEVELLING.text()],
            Knowable::Placement => vec![ftl::keys::PLACEMENT.text()],
        }
    }

    pub fn is_among(self, words: &str) -> bool {
        words
            .split_whitespace()
            .any(|word| word == <&str>::from(self))
    }
}

/// A real drive is at least as large as its model.
pub fn real_capacity(settings: &Settings) -> u64 {
    match settings.get(REAL_CAPACITY) {
        0 => settings.get(FULL_SIZE),
        given => given,
    }
    .max(settings.get(CAPACITY))
}

impl Config {
    /// The key `known`, with what the overrides have settled. None if that is nothing.
    pub(super) fn known(&self) -> Option<String> {
        let stated = self.given(keys::KNOWN.text()).unwrap_or_default();
        // Only a real drive's firmware is in doubt.
        let is_real = self.validation().is_some();
        let is_set = |key: &&str| self.overrides.contains_key(*key);
        let is_known = |thing: &&Knowable| {
            let may_be_settled =
                !is_set(&keys::KNOWN.text()) && (is_real || **thing == Knowable::Endurance);
            thing.is_among(stated) || (may_be_settled && thing.keys().iter().any(is_set))
        };
        let known: Vec<&str> = Knowable::VARIANTS
            .iter()
            .filter(is_known)
            .map(Into::into)
            .collect();
        (!known.is_empty()).then(|| known.join(" "))
    }

    /// Whether `rated` has yet to set the endurance. An image or a recording has stored both, and they stand.
    pub(crate) fn awaits_rating(&self) -> bool {
        let has_rating = self
            .given(keys::RATED.text())
            .is_some_and(|it| !it.is_empty());
        let layer = match self.overrides.contains_key(keys::RATED.text()) {
            true => &self.overrides,
            false => &self.from_profile,
        };
        has_rating
            && !layer.contains_key(ENDURANCE.text())
            && !self.overrides.contains_key(ENDURANCE.text())
    }

    /// The capacity that the user has given the real drive.
    #[doc(hidden)]
    pub fn chosen_capacity(&self) -> Option<u64> {
        let text = self.overrides.get(REAL_CAPACITY.text())?;
        crate::units::parse_size(text)
            .ok()
            .filter(|&bytes| bytes > 0)
    }

    pub(super) fn adapt_to_the_real_drive(
        &self,
        settings: &mut Settings,
    ) -> Result<(), ConfigError> {
        let stated = settings.get(keys::KNOWN).split_whitespace();
        let is_knowable = |word: &&str| Knowable::VARIANTS.iter().any(|it| it.is_among(word));
        if let Some(word) = stated.into_iter().find(|word| !is_knowable(word)) {
            refuse!("known: `{word}` is not one of endurance, levelling and placement");
        }
        let known = Value::Name(self.known().unwrap_or_default());
        settings.values.insert(keys::KNOWN.text(), known);

        let size = settings.get(CAPACITY);
        match self.chosen_capacity() {
            Some(capacity @ ..0x10000) => refuse!(
                "a capacity of {capacity} is that many bytes, too few for a drive; write {capacity}G"
            ),
            Some(capacity) if !self.has_own_size() => {
                let whole_pages = Value::Size(capacity / 4096 * 4096);
                settings.values.insert(CAPACITY.text(), whole_pages);
            }
            Some(capacity) if capacity < size => {
                refuse!(
                    "the real drive's --capacity {} is below its model's size of {}; raise it, or lower --size",
                    exact_size(capacity),
                    exact_size(size)
                )
            }
            _ => {}
        }
        Ok(())
    }
}
