//! A virtual SSD: a write buffer and an FTL over modelled NAND.
//!
//! The `vssd` program attaches it to QEMU or replays traces on it. As a library it is a deterministic
//! device ([`Ssd`]), a way to replay any [`Trace`] and get its [`Stats`], and a [`Registry`] to which one adds a
//! [`BufferPolicy`], a [`Placement`], a [`VictimRule`] or a [`CustomFtl`] of one's own. [`check_policies`] tests them.
//!
//! ```
//! let config = vssd::Config::default().set("size", "64M").set("buffer", "none");
//! let mut ssd = vssd::Ssd::new(&config)?;
//! let written = ssd.write(0, 4096, &[7; 4096])?;
//! let mut page = [0; 4096];
//! let read = ssd.read(written, 4096, &mut page)?;
//! // The flash takes 50 µs, and the controller and the link take the rest.
//! assert_eq!((page, (read - written) / 1000), ([7; 4096], 57));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A study of two buffers on a recording of SQLite:
//!
//! ```
//! let trace = vssd::Trace::open("traces/sqlite-ext4.zst")?;
//! let drives = ["none", "lru"].map(|buffer| {
//!     vssd::Config::default().set("buffer", buffer).set("buffer.protected", true)
//! });
//! let results = trace.compare(&drives, &vssd::ReplayOptions::default())?;
//! assert!(results[0].buffer.write_hits == 0 && results[1].buffer.write_hits > 0);
//! println!("{} against {} bytes", results[0].bytes_programmed, results[1].bytes_programmed);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

mod address;
mod buffer;
mod checking;
mod cli;
mod config;
mod crash;
mod device;
mod error;
mod files;
mod frontend;
mod ftl;
#[cfg(any(test, fuzzing))]
#[path = "../tests/fuzz/targets.rs"]
pub mod fuzzing;
mod guest;
mod hints;
mod meter;
mod nand;
mod run;
mod settings;
mod ssd;
pub mod stats;
mod study;
mod util;
mod views;
mod workload;

pub use address::LogicalPage;
pub use buffer::{Access, BufferPolicy};
pub use checking::check_policies;
pub use cli::main;
pub use config::{Config, Registry};
pub use error::{ConfigError, DeviceError, ZoneRule};
pub use frontend::replay::ReplayOptions;
pub use frontend::replay::library::{Trace, TraceError, TraceOptions};
pub use ftl::custom::{CustomFtl, FlashArray, PageData};
pub use ftl::placement::{Foresight, Placement, Tag};
pub use ftl::victim::{BlockState, Candidates, VictimRule};
pub use nand::Geometry;
pub use settings::{Need, Setting, Settings};
pub use ssd::Ssd;
pub use stats::Stats;
