//! The settings of the device as a whole.

use crate::nand::keys::LONGEST;
use crate::settings::{Name, declare};

declare! {
    VALIDATION: Name = words("validation", "what the profile was checked against, and its error there; results show it");
    RATED: Name = rating("rated", "what the data sheet says that drive can be written, like 600TB; it sets nand.endurance (--rated)");
    RATED_FOR: Name = choice("rated_for", &["sequential", "jesd219"], "sequential", "the workload of that rating (--rated-for)");
    KNOWN: Name = words("known", "which of endurance, levelling and placement are known, and so left out of a lifetime's range");
    WORK_SIZE: Name = choice("scale.work", &["auto", "real", "shrunk"], "auto",
        "whether the work keeps its size on the real drive, or has shrunk with the model");
    PREFILL: bool = flag("prefill", "false", "start with every logical page written once, uncounted (--prefill)");
    AGE: bool = flag("age", "false", "start full and in the steady state of uniform random writes, uncounted (--age)");
    FILL: f64 = percent("fill", 100.0, "100", "the share of the drive, from its start, that those two write; less than all implies prefill (--fill)");
    IN_USE: f64 = percent("in_use", 100.0, "0", "the share of the real drive that files take up, which no trim frees; `vssd watch` sets it");
    AGE_SEED: u32 = count("age_seed", 0, u32::MAX, "1", "the seed of those writes");
    LINK: u64 = size("controller.link", "3500M", "bytes a second to the host, and as many from it; 0 is no limit");
    COMMAND_TIME: u64 = duration("controller.command_time", LONGEST, "1us",
        "for how long each request keeps the controller from taking the next");
    READ_TIME: u64 = duration("controller.read_time", LONGEST, "5us", "what the firmware adds to each read, beside others");
    WRITE_TIME: u64 = duration("controller.write_time", LONGEST, "5us", "what it adds to each other request");
    WRITE_TIME_PER_MIB: u64 = duration("controller.write_time_per_mib", LONGEST, "0",
        "what it adds to a write for each MiB, beside others");
    WRITE_RATE: u64 = size("controller.write_rate", "0", "bytes a second that it takes in, if that is less than the link's; 0 is the link's");
    QUEUE_DEPTH: u32 = count("controller.queue_depth", 0, 1 << 16, "0",
        "requests that it works on at once; 0 is no limit, and a memory card has 1");
    GC_TURN: u64 = duration("controller.gc_turn", LONGEST, "0",
        "GC has the firmware to itself in turns of this length, and writes wait for their end; 0 is no turns");
    GC_TURN_ROOM: u64 = size("controller.gc_turn_room", "0", "bytes of writes that are answered during a turn all the same");
    FDP: bool = flag("fdp", "false", "an NVMe host chooses each write's stream through flexible data placement (--fdp)");
    HINTS: Name = choice("hints.mode", &["off", "freed", "duplicates", "all"], "off",
        "which swap hints the device asks for (--swap-hints)");
    CLAIMS: Name = choice("hints.claims", &["paying", "always"], "paying",
        "when hints.mode=all claims duplicates: only while that pays, or always, as hints.mode=duplicates does");
    SUBPAGING: bool = flag("ssd.subpaging", "false",
        "do not program a flash page whose content a write leaves unchanged");
    SUBPAGING_READS: bool = flag("ssd.subpaging_reads", "true",
        "that comparison costs a flash read; false models dirty bits from the host");
}
