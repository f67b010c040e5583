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
//!
//! Without its default features the crate is the model alone. The feature `trace` adds [`Trace`], and `program` adds [`main`].

#![warn(missing_docs)]

#[cfg(feature = "program")]
mod cli;
#[cfg(feature = "program")]
mod crash;
#[cfg(feature = "program")]
mod files;
#[cfg(feature = "program")]
mod guest;
#[cfg(feature = "program")]
mod measuring;
#[cfg(feature = "program")]
mod root;
#[cfg(feature = "program")]
mod run;
#[cfg(feature = "program")]
mod sweep;
#[cfg(feature = "program")]
mod util;
#[cfg(feature = "program")]
mod watching;

#[cfg(feature = "program")]
pub use cli::main;
pub use vssd_model::address::LogicalPage;
pub use vssd_model::buffer::{Access, BufferPolicy};
pub use vssd_model::checking::check_policies;
pub use vssd_model::config::{Config, Registry};
pub use vssd_model::error::{ConfigError, DeviceError, ZoneRule};
pub use vssd_model::ftl::custom::{CustomFtl, FlashArray, PageData};
pub use vssd_model::ftl::placement::{Foresight, Placement, Tag};
pub use vssd_model::ftl::victim::{BlockState, Candidates, VictimRule};
pub use vssd_model::geometry::Geometry;
pub use vssd_model::settings::{Need, Setting, Settings};
pub use vssd_model::ssd::Ssd;
pub use vssd_model::stats::Stats;
#[cfg(feature = "trace")]
pub use vssd_trace::replay::ReplayOptions;
#[cfg(feature = "trace")]
pub use vssd_trace::replay::library::{Trace, TraceError, TraceOptions};

/// The parts of [`Stats`]. Each field has the name and the meaning of its key in the JSON of `--stats`.
pub mod stats {
    pub use vssd_model::stats::{
        Activity, Buffer, BufferCounters, ByCause, Energy, FaultCounters, Faults, FileRow,
        FileWear, Files, FlashState, Ftl, Gc, Hints, Host, Latency, Lifetime, Merges, Nand,
        Operations, Owed, Percentiles, Phase, RealLifetime, Remedies, Slc, Span, Stats, Steadiness,
        Time, Unknowns, Wear, Work,
    };
}
