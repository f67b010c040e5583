//! blktrace's binary files: records of 48 bytes in the byte order of the traced machine, each followed by a payload.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail};

use super::Row;
use super::blkparse::{self, REQUEUE};
use crate::address::SECTOR_SIZE;
use crate::util::compression::Input;

const MAGIC: u64 = 0x65_61_74;
const VERSION: u64 = 7;
/// Issue, queue, insert, complete and requeue, in the order of blkparse's stages.
const ACTIONS: [u64; REQUEUE as usize + 1] = [7, 1, 12, 8, 6];
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const PASSTHROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const METADATA: u64 = 1 << 28;
const DISCARD: u64 = 1 << 29;
const FORCED: u64 = 1 << 31;

/// None if it is not such a file.
pub(in crate::workload) fn is_big_endian(start: &[u8]) -> Option<bool> {
    match start {
        [..=0x1f, b't', b'a', b'e', ..] => Some(false),
        [b'e', b'a', b't', ..=8, ..] => Some(true),
        _ => None,
    }
}

pub(in crate::workload) fn read(
    input: Input<'_>,
    big_endian: bool,
    take: &mut dyn FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    let (mut input, mut record, mut position) = (BufReader::new(input), [0; 48], 0);
    let (mut device, mut volume) = (None, [String::new(), String::new()]);
    while !input.fill_buf().context("cannot read it")?.is_empty() {
        let cut_short = || format!("cannot read the record at byte {position}");
        let truncated = || anyhow!("it is truncated: it ends within the record at byte {position}");
        match input.read_exact(&mut record) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(truncated()),
            outcome => outcome.with_context(cut_short)?,
        }
        let number = |at: usize, length: usize| {
            let add = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
            let bytes = record[at..at + length].iter();
            if big_endian { bytes.fold(0, add) } else { bytes.rev().fold(0, add) }
        };
        match (number(0, 4) >> 8, number(0, 4) & 0xff) {
            (MAGIC, VERSION) => {}
            (MAGIC, other) => {
                bail!("it has version {other} of blktrace's records, not {VERSION}; pipe it through blkparse")
            }
            _ => bail!("the record at byte {position} is damaged"),
        }
        let (action, payload) = (number(28, 4), number(46, 2));
        if io::copy(&mut input.by_ref().take(payload), &mut io::sink()).with_context(cut_short)? < payload {
            return Err(truncated());
        }
        position += record.len() as u64 + payload;
        let stage = ACTIONS.iter().position(|&known| known == action & 0xff);
        let Some(stage) = stage.filter(|_| action & (NOTIFY | PASSTHROUGH) == 0) else { continue };
        if device.replace(number(36, 4)) != device {
            volume = [number(36, 4) >> 20, number(36, 4) & 0xf_ffff].map(|part| part.to_string());
        }
        let letter = |bit: u64, letter: &'static str| if action & bit == 0 { "" } else { letter };
        let op = if action & DISCARD != 0 {
            "D"
        } else if action & WRITE != 0 {
            "W"
        } else {
            "R"
        };
        let flags = [letter(FLUSH, "F"), op, letter(FORCED, "F"), letter(METADATA, "M")].concat();
        let length = if number(16, 8) == u64::MAX { 0 } else { number(24, 4) };
        let offset = if length == 0 { 0 } else { number(16, 8).saturating_mul(SECTOR_SIZE) };
        blkparse::row(number(8, 8).into(), [&volume[0], &volume[1]], stage as u8, &flags, offset, length)
            .map(&mut *take)
            .transpose()?;
    }
    Ok(())
}
