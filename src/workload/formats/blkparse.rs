//! blkparse's default output. A request shows once at each stage of its way, and only one stage is counted.

use super::fields::*;
use super::{Parser, Row, excerpt};
use crate::ftl::Tag;
use crate::ssd::{Op, Request};
use crate::workload::event::Event;

/// Dispatch, queue, insert and complete, the most telling first: a dispatch is what the drive saw.
pub(in crate::workload) const STAGES: [&str; 4] = ["D", "Q", "I", "C"];

const SUMMARY_STARTS: [&str; 6] = ["cpu", "total", "throughput", "events", "skips", "input"];

/// The first stage that shows all of the traffic, give or take the requests in flight when the trace ended.
pub(in crate::workload) fn stage_to_count(traffic: &[u128; STAGES.len()]) -> u8 {
    let most = traffic.iter().copied().max().unwrap_or(0);
    traffic.iter().position(|&bytes| bytes >= most - most / 100).unwrap_or(0) as u8
}

pub(super) fn parse<'a>(parser: &mut Parser, line: &'a str) -> Parsed<Option<Row<'a>>> {
    let fields = spaced(line);
    let first = fields.first().copied().unwrap_or_default();
    if !first.starts_with(|c: char| c.is_ascii_digit()) {
        let word = first.trim_end_matches(|c: char| c.is_ascii_digit() || c == ':');
        // A part of the summary starts with one of these words or a process's name, then a device or pid in brackets.
        let names_a_part = line.trim_end_matches(['"', ';', ',']).ends_with("):");
        parser.in_summary |= names_a_part
            || (fields.len() > 2
                && line.contains([':', '.'])
                && SUMMARY_STARTS.iter().any(|start| word.eq_ignore_ascii_case(start)));
        if parser.in_summary {
            return Ok(None);
        }
    }
    let [major, minor, _, _, time, pid, action, flags, ref rest @ ..] = fields[..] else {
        return wrong_shape(&fields, "maj,min cpu seq time pid action RWBS sector + count");
    };
    let (volume, time) = ([volume_number(major)?, volume_number(minor)?], decimal_time(time, 1_000_000_000)?);
    whole(pid, "pid")?;
    if action.len() > 2 || !action.bytes().chain(flags.bytes()).all(|byte| byte.is_ascii_alphabetic()) {
        return Err(format!("`{} {}` is not an action with its flags", excerpt(action), excerpt(flags)));
    }
    parser.in_summary = false;
    let stage = STAGES.iter().position(|stage| action.eq_ignore_ascii_case(stage));
    let requeue = action.eq_ignore_ascii_case("R");
    let (offset, length) = match *rest {
        _ if stage.is_none() && !requeue => return Ok(None),
        [sector, "+", count, ..] => (sectors(sector, "sector")?, sectors(count, "length")?),
        [_, "+"] => return Err("it ends before its length".into()),
        _ => (0, 0),
    };
    let key = (whole(major, "device")? << 20 ^ whole(minor, "device")?, offset);
    let Some(stage) = stage else {
        parser.requeued.insert(key);
        return Ok(None);
    };
    if stage == 0 && parser.requeued.remove(&key) {
        return Ok(None);
    }
    Ok(request(&flags.to_ascii_uppercase(), offset, length).map(|(request, flush_first)| Row {
        time,
        volume,
        event: Event::Request(request),
        flush_first,
        stage: stage as u8,
    }))
}

/// An F before the operation is a flush ahead of it; an F after it forces the write to flash.
fn request(flags: &str, offset: u64, length: u64) -> Option<(Request, bool)> {
    let (flush_first, flags) = flags.strip_prefix('F').map_or((false, flags), |rest| (true, rest));
    let op = match flags.bytes().next() {
        Some(b'R') if length > 0 => Op::Read,
        Some(b'W') if length > 0 => Op::Write,
        Some(b'D') if length > 0 => Op::Discard,
        _ => return flush_first.then(|| (Request::new(0, Op::Flush, 0, 0), false)),
    };
    let tag = Tag { metadata: flags.contains('M'), file: 0 };
    Some((
        Request { tag, write_through: op == Op::Write && flags.contains('F'), ..Request::new(0, op, offset, length) },
        flush_first,
    ))
}
