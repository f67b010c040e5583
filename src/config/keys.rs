//! The settings of the device as a whole.

use crate::nand::keys::LONGEST;
use crate::settings::{Name, declare};

declare! {
    PREFILL: bool = flag("prefill", "false", "start with every logical page written once, uncounted (--prefill)");
    AGE: bool = flag("age", "false", "start full and in the steady state of uniform random writes, uncounted (--age)");
    AGE_SEED: u32 = count("age_seed", 0, u32::MAX, "1", "the seed of those writes");
    LINK: u64 = size("controller.link", "3500M", "bytes a second to the host, and as many from it; 0 is no limit");
    COMMAND_TIME: u64 = duration("controller.command_time", LONGEST, "1us",
        "for how long each request keeps the controller from taking the next");
    READ_TIME: u64 = duration("controller.read_time", LONGEST, "5us", "what the firmware adds to each read, beside others");
    WRITE_TIME: u64 = duration("controller.write_time", LONGEST, "5us", "what it adds to each other request");
    HINTS: Name = choice("hints.mode", &["off", "freed", "duplicates", "all"], "off",
        "which swap hints the device asks for (--swap-hints)");
    SUBPAGING: bool = flag("ssd.subpaging", "false",
        "do not program a flash page whose content a write leaves unchanged");
    SUBPAGING_READS: bool = flag("ssd.subpaging_reads", "true",
        "that comparison costs a flash read; false models dirty bits from the host");
}
