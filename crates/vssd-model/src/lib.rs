//! vssd's model of a drive: a write buffer and an FTL over NAND, with the meter that counts what they do.
//!
//! It is deterministic, and has no sockets or clock. The crate `vssd` exports the names that stay the same
//! between releases. All else that is public here serves vssd's other crates.

pub mod address;
pub mod buffer;
pub mod checking;
pub mod config;
pub mod device;
pub mod error;
pub mod ftl;
pub mod geometry;
pub mod jesd219;
pub mod life;
pub mod meter;
pub mod nand;
pub mod settings;
pub mod speed;
pub mod ssd;
pub mod stats;
pub mod units;
pub mod util;

#[cfg(test)]
mod tests;
