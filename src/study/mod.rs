//! Experiments that run many drives.

pub(crate) mod league;
pub(crate) mod reproduce;
pub(crate) mod sweep;
pub(crate) mod validate;
