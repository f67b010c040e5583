//! Experiments that run many drives.

pub(crate) mod benchmark;
pub(crate) mod calibrate;
pub(crate) mod league;
pub(crate) mod reproduce;
pub(crate) mod sweep;
pub(crate) mod validate;
