//! The virtio-blk protocol: the configuration space, and one request from its header to its status.

use std::io::Write;
use std::mem::offset_of;

use virtio_bindings::virtio_blk::*;
use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use crate::live::Drive;
use crate::priority::tag;
use crate::serial::Serial;
use crate::stream::Stream;
use vssd_model::address::{Nanos, SECTOR_SIZE};
use vssd_model::device::{Data, DeviceInfo, Io, Op};
use vssd_model::error::DeviceError;

pub(super) const QUEUES: usize = 64;
pub(super) const WRITEBACK_OFFSET: usize = offset_of!(virtio_blk_config, wce);

/// A request's header and its status take a descriptor each.
const DESCRIPTORS_BESIDE_DATA: u16 = 2;
const MOST_RANGES: usize = 32;
const MOST_SECTORS_IN_RANGE: u32 = 1 << 22;
const RANGE_BYTES: usize = size_of::<SectorRange>();

pub(super) const FEATURES: u64 = 1 << VIRTIO_BLK_F_SEG_MAX
    | 1 << VIRTIO_BLK_F_BLK_SIZE
    | 1 << VIRTIO_BLK_F_FLUSH
    | 1 << VIRTIO_BLK_F_TOPOLOGY
    | 1 << VIRTIO_BLK_F_CONFIG_WCE
    | 1 << VIRTIO_BLK_F_MQ
    | 1 << VIRTIO_BLK_F_DISCARD
    | 1 << VIRTIO_BLK_F_WRITE_ZEROES;

/// The specification's `virtio_blk_req`, up to its data.
#[derive(FromBytes)]
#[repr(C)]
struct Header {
    kind: U32,
    priority: U32,
    sector: U64,
}

/// Its `virtio_blk_discard_write_zeroes`.
#[derive(FromBytes)]
#[repr(C)]
struct SectorRange {
    sector: U64,
    sectors: U32,
    flags: U32,
}

/// What the guest is told of the disk, beside what the drive decides.
#[derive(Clone, Copy)]
pub struct Disk {
    pub serial: Serial,
    /// The descriptors that one request may take. A front end asks for this before it says how long its queues are.
    pub queue_size: u16,
    /// A running guest may go on with it, whichever drive it had before.
    pub adopts: bool,
}

pub(super) fn config_space(
    info: DeviceInfo,
    queue_size: u16,
) -> [u8; size_of::<virtio_blk_config>()] {
    let mut space = [0; size_of::<virtio_blk_config>()];
    macro_rules! put {
        ($($field:ident = $value:expr),* $(,)?) => {$(
            let bytes = $value.to_le_bytes();
            space[offset_of!(virtio_blk_config, $field)..][..bytes.len()].copy_from_slice(&bytes);
        )*};
    }

    // Real drives report at most 4 KiB whatever their pages, and several mkfs tools expect that.
    let physical_sectors = info.sectors_per_page.min(8);
    put!(
        capacity = info.size / SECTOR_SIZE,
        seg_max = u32::from(queue_size.saturating_sub(DESCRIPTORS_BESIDE_DATA).max(1)),
        blk_size = SECTOR_SIZE as u32,
        physical_block_exp = physical_sectors.ilog2() as u8,
        min_io_size = physical_sectors as u16,
        wce = u8::from(info.write_cache),
        num_queues = QUEUES as u16,
        max_discard_sectors = MOST_SECTORS_IN_RANGE,
        max_discard_seg = MOST_RANGES as u32,
        discard_sector_alignment = info.sectors_per_page,
        max_write_zeroes_sectors = MOST_SECTORS_IN_RANGE,
        max_write_zeroes_seg = MOST_RANGES as u32,
        write_zeroes_may_unmap = 1u8,
    );
    space
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("an unknown type or flag")]
    Unsupported,
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error(transparent)]
    Memory(#[from] std::io::Error),
}

impl Refusal {
    pub fn warn(&self) {
        if !matches!(self, Self::Device(DeviceError::Injected)) {
            crate::throttle::warn(format_args!("a request failed: {self}"));
        }
    }
}

pub(super) fn status<T>(outcome: &Result<T, Refusal>) -> u8 {
    (match outcome {
        Ok(_) => VIRTIO_BLK_S_OK,
        Err(Refusal::Unsupported) => VIRTIO_BLK_S_UNSUPP,
        Err(_) => VIRTIO_BLK_S_IOERR,
    }) as u8
}

fn take<T: FromBytes>(stream: &mut Stream<'_>) -> Result<T, Refusal> {
    T::read_from_io(stream).map_err(|_| Refusal::Malformed("it is shorter than its header"))
}

fn byte_offset(sector: u64) -> Result<u64, Refusal> {
    sector
        .checked_mul(SECTOR_SIZE)
        .ok_or(Refusal::Malformed("its sector number overflows"))
}

impl Disk {
    /// Carries out the request, and returns when it may complete. `flushes` is whether the driver can send any.
    #[inline]
    pub(super) fn execute(
        &self,
        drive: &mut Drive,
        now: Nanos,
        flushes: bool,
        sent: &mut Stream<'_>,
        answer: &mut Stream<'_>,
    ) -> Result<Option<Nanos>, Refusal> {
        let header: Header = take(sent)?;
        let (kind, sector) = (header.kind.get(), header.sector.get());
        let write_through = !flushes || !drive.device().info().write_cache;
        let request = |op: Op, offset: u64, length: u64| Io {
            write_through: write_through && op != Op::Read,
            tag: tag(header.priority.get()),
            ..Io::new(op, offset, length)
        };

        match kind {
            VIRTIO_BLK_T_IN | VIRTIO_BLK_T_GET_ID if sent.left > 0 => Err(Refusal::Malformed(
                "a read has a buffer that cannot be written",
            )),
            VIRTIO_BLK_T_OUT | VIRTIO_BLK_T_DISCARD | VIRTIO_BLK_T_WRITE_ZEROES
                if answer.left > 0 =>
            {
                Err(Refusal::Malformed(
                    "a write has a buffer that cannot be read",
                ))
            }
            VIRTIO_BLK_T_IN => Ok(drive.submit(
                now,
                request(Op::Read, byte_offset(sector)?, answer.left),
                Data::To(answer),
            )?),
            VIRTIO_BLK_T_OUT => Ok(drive.submit(
                now,
                request(Op::Write, byte_offset(sector)?, sent.left),
                Data::From(sent),
            )?),
            VIRTIO_BLK_T_FLUSH => Ok(drive.submit(now, Io::new(Op::Flush, 0, 0), Data::None)?),
            VIRTIO_BLK_T_GET_ID => {
                let serial = &self.serial.0;
                Ok(answer
                    .write_all(&serial[..serial.len().min(answer.left as usize)])
                    .map(|()| None)?)
            }
            VIRTIO_BLK_T_DISCARD | VIRTIO_BLK_T_WRITE_ZEROES => {
                let mut due = None;
                for (op, offset, length) in ranges(drive, kind, sent)? {
                    due = due.max(drive.submit(now, request(op, offset, length), Data::None)?);
                }
                Ok(due)
            }
            _ => Err(Refusal::Unsupported),
        }
    }
}

/// Each with its offset and length.
type Ranges = smallvec::SmallVec<[(Op, u64, u64); MOST_RANGES]>;

/// All ranges are checked before any is carried out, so a refused request changes nothing.
fn ranges(drive: &Drive, kind: u32, sent: &mut Stream<'_>) -> Result<Ranges, Refusal> {
    if !sent.left.is_multiple_of(RANGE_BYTES as u64)
        || !(1..=MOST_RANGES as u64).contains(&(sent.left / RANGE_BYTES as u64))
    {
        return Err(Refusal::Malformed(
            "its list of ranges is empty, cut short or too long",
        ));
    }

    let mut ranges = Ranges::new();
    while sent.left > 0 {
        let range: SectorRange = take(sent)?;
        let op = match (kind, range.flags.get()) {
            (VIRTIO_BLK_T_DISCARD, 0) => Op::Discard,
            (VIRTIO_BLK_T_WRITE_ZEROES, 0) => Op::FillZeroes,
            (VIRTIO_BLK_T_WRITE_ZEROES, VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP) => Op::WriteZeroes,
            _ => return Err(Refusal::Unsupported),
        };
        let offset = byte_offset(range.sector.get())?;
        let length = u64::from(range.sectors.get()) * SECTOR_SIZE;
        drive.device().info().check_range(offset, length)?;
        ranges.push((op, offset, length));
    }
    Ok(ranges)
}
