//! The settings of the device as a whole.

use crate::settings::{Name, declare};

declare! {
    PREFILL: bool = flag("prefill", "false", "start with every logical page written once, uncounted (--prefill)");
    HINTS: Name = choice("hints.mode", &["off", "freed", "duplicates", "all"], "off",
        "which swap hints the device asks for (--swap-hints)");
    SUBPAGING: bool = flag("ssd.subpaging", "false",
        "do not program a flash page whose content a write leaves unchanged");
    SUBPAGING_READS: bool = flag("ssd.subpaging_reads", "true",
        "that comparison costs a flash read; false models dirty bits from the host");
}
