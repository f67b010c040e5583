//! The bytes of an image: its header, and the records of its journal. docs/images.md has the layout.

use std::io;

use crate::nand::{Geometry, Sectors};

const MAGIC: &[u8; 8] = b"vssd-img";
pub(super) const VERSION: u32 = 2;
/// One sector, so that a crash leaves either the old header or the new.
pub(super) const HEADER_BYTES: usize = 512;
pub(super) const RECORD_BYTES: usize = 32;
pub(super) const CONFIG_START: u64 = 4096;
const LONGEST_CONFIG: u32 = 1 << 20;

pub(crate) fn damaged(what: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {what}"))
}

fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|index| u32::from_le_bytes(bytes.as_chunks().0[index]))
}

fn wide(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// Writing this is what commits: nothing that it does not cover counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Header {
    /// An image keeps its version until it needs a newer one, so that it still opens where it was made.
    pub version: u32,
    pub config_bytes: u32,
    pub config_checksum: u32,
    /// Which of the two journal areas is in use.
    pub area: u32,
    pub journal_checksum: u32,
    pub journal_bytes: u64,
    pub slots: u32,
    pub retired_blocks: u32,
    pub lanes: u32,
    pub write_through: bool,
}

impl Header {
    pub fn encode(&self) -> [u8; HEADER_BYTES] {
        let (low, high) = (self.journal_bytes as u32, (self.journal_bytes >> 32) as u32);
        let fields = [
            self.version,
            self.config_bytes,
            self.config_checksum,
            self.area,
            self.journal_checksum,
            self.slots,
            low,
            high,
            self.retired_blocks,
            self.lanes,
            self.write_through.into(),
        ];
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(MAGIC);
        bytes[8..8 + 4 * fields.len()].copy_from_slice(fields.map(u32::to_le_bytes).as_flattened());
        let checksum = crc32fast::hash(&bytes[..HEADER_BYTES - 4]);
        bytes[HEADER_BYTES - 4..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// `bytes` is the start of the file, which may be shorter than a header.
    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        if !MAGIC.starts_with(&bytes[..bytes.len().min(8)]) {
            return Err(io::Error::other("it is not a vssd image; `vssd image import` converts a plain disk image"));
        }
        if bytes.len() < HEADER_BYTES {
            return Err(io::Error::other(format!("it is empty or truncated, at {} bytes", bytes.len())));
        }
        let [
            version,
            config_bytes,
            config_checksum,
            area,
            journal_checksum,
            slots,
            low,
            high,
            retired_blocks,
            lanes,
            write_through,
        ] = words(&bytes[8..]);
        if version > VERSION {
            return Err(io::Error::other(format!(
                "it has format version {version}, newer than the {VERSION} that this vssd reads; upgrade vssd"
            )));
        }
        if words(&bytes[HEADER_BYTES - 4..]) != [crc32fast::hash(&bytes[..HEADER_BYTES - 4])] {
            return Err(damaged("its header fails its checksum"));
        }
        if version == 0
            || area > 1
            || config_bytes > LONGEST_CONFIG
            || lanes == 0
            || !(low as usize).is_multiple_of(RECORD_BYTES)
        {
            return Err(damaged("its header makes no sense"));
        }
        Ok(Self {
            version,
            config_bytes,
            config_checksum,
            area,
            journal_checksum,
            journal_bytes: wide(low, high),
            slots,
            retired_blocks,
            lanes,
            write_through: write_through != 0,
        })
    }
}

/// Where the parts of the file lie. Only what has been written takes up disk space.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    journals: u64,
    pub area_bytes: u64,
    pub page_size: u64,
}

impl Layout {
    pub fn new(header: &Header, geometry: &Geometry) -> Self {
        // The most that a snapshot holds: a page, a trim and a held page for each page, and the wear of each block.
        let records = u64::from(geometry.blocks) * (3 * u64::from(geometry.pages_per_block) + 1);
        Self {
            journals: CONFIG_START + u64::from(header.config_bytes).next_multiple_of(4096),
            area_bytes: (records * RECORD_BYTES as u64).next_multiple_of(4096),
            page_size: geometry.page_size.into(),
        }
    }

    pub fn area(&self, area: u32) -> u64 {
        self.journals + u64::from(area) * self.area_bytes
    }

    /// Slots count from 1.
    pub fn slot(&self, slot: u32) -> u64 {
        self.area(2) + u64::from(slot - 1) * self.page_size
    }

    pub fn end(&self, slots: u32) -> u64 {
        self.area(2) + u64::from(slots) * self.page_size
    }
}

/// Where a page's bytes are in the file. Slot 0 is a page of zeroes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::nand) struct Slot {
    pub number: u32,
    pub checksum: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::nand) enum Record {
    /// A programmed page with its spare area, and the sectors of it that cannot be read.
    Page {
        place: u32,
        logical: u32,
        sequence: u64,
        slot: Slot,
        lost: Sectors,
    },
    Erase {
        block: u32,
    },
    Wear {
        block: u32,
        erases: u32,
        slc: bool,
    },
    /// No version of the logical page up to this sequence number counts.
    Trim {
        page: u32,
        sequence: u64,
    },
    /// What a protected buffer holds of the logical page; no sectors if it has let go.
    Held {
        page: u32,
        slot: Slot,
        sectors: Sectors,
    },
}

impl Record {
    pub(super) fn encode(self) -> [u8; RECORD_BYTES] {
        let (kind, subject, value, slot, sectors, sequence) = match self {
            Record::Page { place, logical, sequence, slot, lost } => (1, place, logical, slot, lost, sequence),
            Record::Erase { block } => (2, block, 0, Slot::default(), Sectors::NONE, 0),
            Record::Wear { block, erases, slc } => (3, block, erases, Slot::default(), Sectors(slc.into()), 0),
            Record::Trim { page, sequence } => (4, page, 0, Slot::default(), Sectors::NONE, sequence),
            Record::Held { page, slot, sectors } => (5, page, 0, slot, sectors, 0),
        };
        let fields: [u32; 8] =
            [kind, subject, value, slot.number, slot.checksum, sectors.0, sequence as u32, (sequence >> 32) as u32];
        let mut bytes = [0; RECORD_BYTES];
        bytes.copy_from_slice(fields.map(u32::to_le_bytes).as_flattened());
        bytes
    }

    pub(super) fn decode(bytes: &[u8; RECORD_BYTES]) -> Option<Self> {
        let [kind, subject, value, number, checksum, sectors, low, high] = words(bytes);
        let (slot, sectors, sequence) = (Slot { number, checksum }, Sectors(sectors), wide(low, high));
        Some(match kind {
            1 => Record::Page { place: subject, logical: value, sequence, slot, lost: sectors },
            2 => Record::Erase { block: subject },
            3 => Record::Wear { block: subject, erases: value, slc: sectors != Sectors::NONE },
            4 => Record::Trim { page: subject, sequence },
            5 => Record::Held { page: subject, slot, sectors },
            _ => return None,
        })
    }
}
