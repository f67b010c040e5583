//! The settings of every FTL.

use crate::settings::{Name, declare};

declare! {
    MAPPING: Name = policy("ftl.mapping", "page", "how logical pages map to flash (--ftl)");
    GC_POLICY: Name = policy("gc.policy", "greedy", "which block is cleaned next (--gc); the default suits the FTL");
    PLACEMENT: Name = policy("placement.policy", "sequential", "which open block a page goes to (--placement)");
    PACED: bool = flag("gc.paced", "true",
        "GC cleans a little with each write, and flash works in the background; false makes a write wait for all of it");
    BUFFER_MERGE: bool = flag("gc.buffer_merge", "false",
        "cleaning takes a page's dirty copy from the buffer instead of copying the old one");
    IDLE_AFTER: u64 = duration("gc.idle_after", u64::MAX, "0",
        "clean once the drive has been idle this long; 0 is never");
    IDLE_TARGET: f64 = percent("gc.idle_target", 100.0, "50",
        "idle cleaning stops with this share of the spare, or of the log blocks, erased");
    WEAR_LEVELLING: Name = choice("gc.wear_levelling", &["off", "dynamic", "static"], "off",
        "dynamic uses the least worn erased block; static also moves resting data onto worn ones");
    WEAR_SPREAD: u32 = count("gc.wear_spread", 1, u32::MAX, "32",
        "the difference in erases at which static wear levelling moves data");
    WEAR_SPREAD_SHARE: f64 = percent("gc.wear_spread_share", 100.0, "0",
        "that difference in percent of nand.endurance, where this is more");
}
