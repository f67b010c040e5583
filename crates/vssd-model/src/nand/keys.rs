//! The settings of the array.

use crate::settings::{Name, declare};

/// No flash operation takes longer.
pub(crate) const LONGEST: u64 = 10_000_000_000;
pub const MOST_PAGES_PER_BLOCK: u32 = 1 << 16;

declare! {
    CAPACITY: u64 = size("size", "1G", "the capacity that the host sees (--size)");
    REAL_CAPACITY: u64 = size("capacity", "0",
        "the capacity of the real drive that a lifetime is for; 0 is scale.size, or the size (--capacity)");
    PAGE_SIZE: u64 = size("nand.page_size", "4K", "bytes in a flash page, a power of two from 512 to 64K");
    PAGES_PER_BLOCK: u32 = count("nand.pages_per_block", 2, MOST_PAGES_PER_BLOCK, "64", "pages in an erase block");
    CHANNELS: u32 = count("nand.channels", 1, 64, "4", "buses that carry pages at the same time");
    DIES_PER_CHANNEL: u32 = count("nand.dies_per_channel", 1, 64, "1", "dies that share one bus");
    PLANES: u32 = count("nand.planes", 1, 8, "1", "planes in a die");
    MULTI_PLANE: bool = flag("nand.multi_plane", "false",
        "a die's planes program, erase and read together, as in real chips; otherwise each works on its own");
    ERASE_UNIT: Name = choice("nand.erase_unit", &["block", "superblock"], "block",
        "what the FTL fills, cleans and erases as one; a superblock has a block of every plane");
    SPARE: f64 = percent("nand.spare", 10_000.0, "12.5",
        "extra raw space in percent of the size, rounded up to whole blocks");
    READ_TIME: u64 = duration("nand.read_time", LONGEST, "40us", "sensing one page");
    PROGRAM_TIME: u64 = duration("nand.program_time", LONGEST, "200us", "programming one page");
    ERASE_TIME: u64 = duration("nand.erase_time", LONGEST, "2ms", "erasing one block");
    TRANSFER_TIME: u64 = duration("nand.transfer_time", LONGEST, "10us", "moving one page over its channel");
    BITS_PER_CELL: u32 = count("nand.bits_per_cell", 1, 4, "1",
        "2 for MLC, 3 for TLC: a block's pages take turns from fast to slow");
    SLOW_READ_TIME: u64 = duration("nand.slow_read_time", LONGEST, "0",
        "sensing the slowest kind of page; 0 is nand.read_time");
    SLOW_PROGRAM_TIME: u64 = duration("nand.slow_program_time", LONGEST, "0",
        "programming the slowest kind of page; 0 is nand.program_time");
    SUSPEND: bool = flag("nand.suspend", "false",
        "a host read suspends programs and erases instead of waiting for them");
    SUSPEND_TIME: u64 = duration("nand.suspend_time", LONGEST, "20us",
        "from asking for a suspension until the read can start");
    SUSPEND_STEP: u64 = duration("nand.suspend_step", LONGEST, "0",
        "a program or erase can be suspended only after each step of this length; 0 is at any time");
    MOST_SUSPENSIONS: u32 = count("nand.most_suspensions", 1, 1024, "8",
        "reads that may suspend one program or erase; later ones wait for its end");
    UNIT_READ_TIME: u64 = duration("nand.unit_read_time", LONGEST, "0",
        "sensing only one mapping unit of a page; 0 is as long as the whole page");
    SLC_READ_TIME: u64 = duration("nand.slc_read_time", LONGEST, "25us", "sensing one page of the SLC cache");
    SLC_PROGRAM_TIME: u64 = duration("nand.slc_program_time", LONGEST, "100us", "programming one page of the SLC cache");
    FULL_SIZE: u64 = size("scale.size", "0",
        "the capacity of the real drive, of which a smaller one is a scale model with shorter blocks; 0 is none");
    FULL_PAGES_PER_BLOCK: u32 = count("scale.pages_per_block", 2, MOST_PAGES_PER_BLOCK, "64",
        "pages in a block of that drive; a shorter block's erase takes its share of the time and the energy");
    FAITHFUL: bool = flag("scale.faithful", "false",
        "a model with superblocks has exactly that drive's spare, and its GC gains nothing from the shortness of its blocks");
    ENDURANCE: u32 = count("nand.endurance", 1, u32::MAX, "3000", "erases that a block is rated for");
    USED: f64 = percent("used", 99.0, "0", "how much of its life the drive had behind it at the start (--used)");
    READ_ENERGY: u64 = energy("nand.read_energy", "4.72uJ", "energy of one page read");
    PROGRAM_ENERGY: u64 = energy("nand.program_energy", "29uJ", "energy of one page program");
    ERASE_ENERGY: u64 = energy("nand.erase_energy", "108uJ", "energy of one block erase");
}
