//! The counters for people: as text, as tables and as an HTML report.

pub(crate) mod about;
pub(crate) mod comparison;
pub(crate) mod differences;
pub(crate) mod figures;
pub(crate) mod html;
pub(crate) mod image;
mod lifetime;
pub(crate) mod notes;
pub(crate) mod prometheus;
pub(crate) mod summary;
pub(crate) mod table;
pub(crate) mod terminal;
pub(crate) mod text;
pub(crate) mod top;
mod trust;
pub(crate) mod verdict;
pub(crate) mod wear;

/// Counters with the name under which they are shown.
pub(crate) type Labelled = (String, crate::stats::Stats);
