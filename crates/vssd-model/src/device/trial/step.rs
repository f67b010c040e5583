//! A command in 16 bytes, so that a whole run of them can be kept and played again.

use crate::address::{Nanos, SECTOR_SIZE};
use crate::device::{Admin, Command, Io, Op};
use crate::ftl::Tag;

/// Those that change what is on the flash. They are numbered after the block requests.
const ADMINS: [Admin; 3] = [Admin::Settle, Admin::WriteBack, Admin::Age];
const SECTOR_BITS: u32 = 40;

#[derive(Clone, Copy)]
pub(crate) struct Step {
    /// From the lowest bit: the first sector, then the kind in 4 bits, `write_through`, and the tag in 1, 8 and 10.
    bits: u64,
    sectors: u32,
    /// Since the step before it.
    pause_us: u32,
}

impl Step {
    /// None for a command that leaves the flash as it is.
    #[inline]
    pub fn new(command: &Command<'_>, pause: Nanos) -> Option<Self> {
        match command {
            Command::Io(io) => Some(Self::of(io, pause)),
            Command::Admin(admin) => {
                let kind = Op::ALL.len() + ADMINS.iter().position(|known| known == admin)?;
                let flush = Self::of(&Io::new(Op::Flush, 0, 0), pause);
                Some(Self {
                    bits: (kind as u64) << SECTOR_BITS,
                    ..flush
                })
            }
        }
    }

    #[inline]
    pub fn of(io: &Io<'_>, pause: Nanos) -> Self {
        let marks = io.op as u64
            | u64::from(io.write_through) << 4
            | u64::from(io.tag.metadata) << 5
            | u64::from(io.tag.stream) << 6
            | u64::from(io.tag.file) << 14;
        Self {
            bits: (io.offset / SECTOR_SIZE) | marks << SECTOR_BITS,
            sectors: (io.length / SECTOR_SIZE).min(u32::MAX.into()) as u32,
            pause_us: (pause / 1000).min(u32::MAX.into()) as u32,
        }
    }

    #[inline]
    pub fn command(self) -> Command<'static> {
        let marks = self.bits >> SECTOR_BITS;
        let kind = marks as usize & 15;
        let Some(&op) = Op::ALL.get(kind) else {
            return Command::Admin(ADMINS[kind - Op::ALL.len()]);
        };
        let offset = (self.bits & ((1 << SECTOR_BITS) - 1)) * SECTOR_SIZE;
        Command::Io(Io {
            write_through: marks >> 4 & 1 == 1,
            tag: Tag::new(
                marks >> 5 & 1 == 1,
                (marks >> 14) as u16,
                (marks >> 6) as u8,
            ),
            ..Io::new(op, offset, u64::from(self.sectors) * SECTOR_SIZE)
        })
    }

    #[inline]
    pub fn io(self) -> Option<Io<'static>> {
        match self.command() {
            Command::Io(io) => Some(io),
            Command::Admin(_) => None,
        }
    }

    #[inline]
    pub fn pause(self) -> Nanos {
        Nanos::from(self.pause_us) * 1000
    }

    #[inline]
    pub fn bytes_stored(self) -> u64 {
        let stores = |io: &Io<'_>| matches!(io.op, Op::Write | Op::FillZeroes);
        self.io().filter(stores).map_or(0, |io| io.length)
    }
}
