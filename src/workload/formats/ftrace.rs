//! The kernel's block events, as ftrace, `trace-cmd report` and `perf script` print them.

use super::blkparse::{self, REQUEUE};
use super::fields::*;
use super::{Row, excerpt};

/// In the order of blkparse's stages.
const EVENTS: [&str; REQUEUE as usize + 1] =
    ["block_rq_issue", "block_bio_queue", "block_rq_insert", "block_rq_complete", "block_rq_requeue"];

pub(super) fn parse(line: &str) -> Parsed<Option<Row<'_>>> {
    let fields = spaced(line);
    if let [_, "[LOST", ..] | [_, _, "EVENTS", "DROPPED]"] = fields[..] {
        return Err("the kernel lost events here; trace again with a larger buffer".into());
    }
    // A program's name may hold anything, so the time is found by the event that follows it.
    let time =
        |field: &str| decimal_time(field.strip_suffix(':').filter(|time| time.contains('.'))?, 1_000_000_000).ok();
    let stamped = fields.iter().enumerate().find_map(|(at, field)| {
        let event = at + 1 + usize::from(fields.get(at + 1)?.parse::<u64>().is_ok());
        Some((time(field)?, fields.get(event)?.strip_suffix(':')?, &fields[event + 1..]))
    });
    let Some((time, event, rest)) = stamped else { return wrong_shape(&fields, "task [cpu] seconds: event: fields") };
    let event = event.rsplit(':').next().unwrap_or(event);
    let Some(stage) = EVENTS.iter().position(|known| event.eq_ignore_ascii_case(known)) else { return Ok(None) };
    let (&[major, minor, flags, ..], Some(&[sector, _, count])) = (rest, rest.windows(3).find(|three| three[1] == "+"))
    else {
        return Err(format!("its {} lacks `maj,min RWBS … sector + count`", excerpt(event)));
    };
    // A flush has no place, and completes at a sector of 2^64 - 1.
    let length = sectors(count, "length")?;
    let offset = if length == 0 { 0 } else { sectors(sector, "sector")? };
    Ok(blkparse::row(time, [volume_number(major)?, volume_number(minor)?], stage as u8, flags, offset, length))
}
