//! blktrace's binary files: records of 48 bytes in the byte order of the traced machine, each followed by a payload.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail};
use rustc_hash::FxHashMap;
use zerocopy::{BigEndian, ByteOrder, FromBytes, LittleEndian, U16, U32, U64};

use super::Row;
use super::blkparse::REQUEUE;
use super::letters::{Letters, Sighting};
use crate::compression::Input;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::util::text::of_name;

const MAGIC: u32 = 0x65_61_74;
const VERSION: u32 = 7;
/// Issue, queue, insert, complete, one that it lacks, and requeue, in the order of blkparse's stages.
const ACTIONS: [u32; REQUEUE as usize + 1] = [7, 1, 12, 8, u32::MAX, 6];
const WRITE: u32 = 1 << 17;
const FLUSH: u32 = 1 << 18;
const PASSTHROUGH: u32 = 1 << 25;
const NOTIFY: u32 = 1 << 26;
const NAMES_A_PROCESS: u32 = NOTIFY;
const METADATA: u32 = 1 << 28;
const DISCARD: u32 = 1 << 29;
const FORCED: u32 = 1 << 31;

/// None if it is not such a file.
pub(in crate::workload) fn is_big_endian(start: &[u8]) -> Option<bool> {
    match start {
        [..=0x1f, b't', b'a', b'e', ..] => Some(false),
        [b'e', b'a', b't', ..=8, ..] => Some(true),
        _ => None,
    }
}

/// The device and the CPU in the name of one of its files.
pub(in crate::workload) fn device_and_cpu(name: &str) -> Option<(&str, u32)> {
    let (device, rest) = name.rsplit_once(".blktrace.")?;
    Some((device, rest.split('.').next()?.parse().ok()?))
}

/// Linux's `struct blk_io_trace`.
#[derive(FromBytes)]
#[repr(C)]
struct Record<Order> {
    magic: U32<Order>,
    _sequence: U32<Order>,
    time: U64<Order>,
    sector: U64<Order>,
    bytes: U32<Order>,
    action: U32<Order>,
    process: U32<Order>,
    device: U32<Order>,
    _cpu: U32<Order>,
    _error: U16<Order>,
    payload_bytes: U16<Order>,
}

/// It gets each row with its process.
type Take<'a> = &'a mut dyn FnMut(Row<'_>, u32) -> Result<()>;
/// The name of each process that the file has one for.
type Names = FxHashMap<u32, Box<str>>;

pub(in crate::workload) fn read(
    input: Input<'_>,
    big_endian: bool,
    take: Take<'_>,
) -> Result<Names> {
    if big_endian {
        read_in::<BigEndian>(input, take)
    } else {
        read_in::<LittleEndian>(input, take)
    }
}

/// Reads the record at this byte of the file, and its payload.
fn next_record<Order: ByteOrder>(
    input: &mut impl Read,
    position: u64,
    payload: &mut Vec<u8>,
) -> Result<Record<Order>> {
    let cut_short = || format!("cannot read the record at byte {position}");
    let truncated = || anyhow!("it is truncated: it ends within the record at byte {position}");
    let record = match Record::<Order>::read_from_io(&mut *input) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(truncated()),
        outcome => outcome.with_context(cut_short)?,
    };

    match (record.magic.get() >> 8, record.magic.get() & 0xff) {
        (MAGIC, VERSION) => {}
        (MAGIC, other) => {
            bail!(
                "it has version {other} of blktrace's records, not {VERSION}; pipe it through blkparse"
            )
        }
        _ => bail!("the record at byte {position} is damaged"),
    }

    let length = record.payload_bytes.get();
    payload.clear();
    if input
        .take(length.into())
        .read_to_end(payload)
        .with_context(cut_short)?
        < length.into()
    {
        return Err(truncated());
    }
    Ok(record)
}

/// As blkparse prints them.
fn flags(action: u32) -> String {
    let letter = |bit: u32, letter: &'static str| if action & bit == 0 { "" } else { letter };
    let op = match (action & DISCARD, action & WRITE) {
        (0, 0) => "R",
        (0, _) => "W",
        _ => "D",
    };
    [
        letter(FLUSH, "F"),
        op,
        letter(FORCED, "F"),
        letter(METADATA, "M"),
    ]
    .concat()
}

fn read_in<Order: ByteOrder>(input: Input<'_>, take: Take<'_>) -> Result<Names> {
    let (mut names, mut payload) = (Names::default(), Vec::new());
    let (mut input, mut position) = (BufReader::new(input), 0);
    let (mut last_device, mut volume) = (None, [String::new(), String::new()]);
    let mut letters = Letters::default();
    while !input.fill_buf().context("cannot read it")?.is_empty() {
        let record = next_record::<Order>(&mut input, position, &mut payload)?;
        position += size_of_val(&record) as u64 + u64::from(record.payload_bytes.get());

        let action = record.action.get();
        if action == NAMES_A_PROCESS {
            let name = payload.split(|&byte| byte == 0).next().unwrap_or_default();
            names.insert(record.process.get(), of_name(name).into());
        }
        let device = record.device.get();
        let sector = record.sector.get();
        let stage = ACTIONS.iter().position(|&known| known == action & 0xff);
        let Some(stage) = stage.filter(|_| action & (NOTIFY | PASSTHROUGH) == 0) else {
            continue;
        };
        if last_device.replace(device) != Some(device) {
            volume = [device >> 20, device & 0xf_ffff].map(|part| part.to_string());
        }

        let length = if sector == u64::MAX {
            0
        } else {
            record.bytes.get().into()
        };
        let offset = if length == 0 {
            0
        } else {
            sector.saturating_mul(SECTOR_SIZE)
        };
        let seen = Sighting {
            time: record.time.get().into(),
            volume: [&volume[0], &volume[1]],
            stage: stage as u8,
            offset,
            length,
        };
        let row = letters
            .row(seen, &flags(action))
            .map_err(anyhow::Error::msg)?;
        row.map(|row| take(row, record.process.get())).transpose()?;
    }
    Ok(names)
}
