//! The log-block FTLs. They differ in which log block a write may go to.

pub(super) mod bast;
mod blocks;
pub(super) mod fast;
pub(super) mod superblock;

use crate::settings::Setting;

const LOG_BLOCKS: Setting = Setting::count("ftl.log_blocks", 1, 1 << 20, "8", "log blocks, on top of the spare");
