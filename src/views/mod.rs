//! The counters for people: as text, as tables and as an HTML report.

pub(crate) mod html;
pub(crate) mod table;
pub(crate) mod text;
