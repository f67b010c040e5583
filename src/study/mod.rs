//! Experiments that run many drives.

pub(crate) mod league;
pub(crate) mod reproduce;
pub(crate) mod validate;
