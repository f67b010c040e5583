//! vssd's counters for people: as text, as tables and as an HTML report.
//!
//! It is a part of the program `vssd`, and its names may change in any release.

pub mod about;
pub mod budget;
pub mod comparison;
pub(crate) mod differences;
pub(crate) mod figures;
pub mod html;
pub mod image;
pub mod lifetime;
pub mod notes;
pub mod prometheus;
pub mod summary;
pub mod table;
pub mod terminal;
pub mod text;
pub mod top;
mod trust;
pub mod verdict;
mod watch;
pub mod wear;

/// Counters with the name under which they are shown.
pub type Labelled = (String, vssd_model::stats::Stats);
