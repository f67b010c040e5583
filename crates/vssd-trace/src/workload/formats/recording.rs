//! vssd's own recordings. docs/tasks/replay.md has the format.

use std::io::{self, Write};

use super::fields::*;
use super::{Parser, Row, excerpt};
use crate::workload::Request;
use crate::workload::event::{Directive, Event};
use vssd_model::config::profile;
use vssd_model::device::Op;
use vssd_model::stats::Watch;

const MAGIC: &str = "vssd-recording";
pub(in crate::workload) const VERSION: u64 = 4;
/// A recording has the earliest version that holds it. A guest's or a watch's needs the newest, and a drive with one of these keys 3.
const NEED_VERSION_3: [&str; 2] = ["zoned", "fdp"];

pub(in crate::workload) fn version(line: &str) -> Option<u64> {
    match spaced(line)[..] {
        [magic, version] if magic.eq_ignore_ascii_case(MAGIC) => version.parse().ok(),
        _ => None,
    }
}

pub(in crate::workload) fn write_header(
    out: &mut dyn Write,
    device: &serde_json::Value,
    on_image: bool,
    needs_newest: bool,
) -> io::Result<()> {
    let is_set = |key: &&str| device.get(key).is_some_and(|value| value != "false");
    let version = if needs_newest {
        VERSION
    } else {
        2 + u64::from(NEED_VERSION_3.iter().any(is_set))
    };
    writeln!(
        out,
        "{MAGIC} {version}\ndevice {device}{}",
        if on_image { "\nimage" } else { "" }
    )
}

pub(in crate::workload) fn write_watch(out: &mut dyn Write, watch: &Watch) -> io::Result<()> {
    writeln!(out, "watch {}", serde_json::to_string(watch)?)
}

pub(in crate::workload) fn write_event(out: &mut dyn Write, event: &Event) -> io::Result<()> {
    let request = match event {
        Event::Directive(time, command) => return writeln!(out, "{time} {command}"),
        Event::Request(request) if request.op == Op::Flush => {
            return writeln!(out, "{} flush", request.arrival);
        }
        Event::Request(request) => request,
    };
    write!(
        out,
        "{} {} {} {}",
        request.arrival,
        request.op.name(),
        request.offset,
        request.length
    )?;
    for (_, word) in [
        (request.write_through, " through"),
        (request.tag.metadata, " metadata"),
    ]
    .iter()
    .filter(|pair| pair.0)
    {
        out.write_all(word.as_bytes())?;
    }
    if request.tag.file != 0 {
        write!(out, " file={}", request.tag.file)?;
    }
    if request.tag.stream != 0 {
        write!(out, " stream={}", request.tag.stream)?;
    }
    request
        .unchanged
        .iter()
        .try_for_each(|run| write!(out, " same={}+{}", run.start, run.end - run.start))?;
    writeln!(out)
}

pub(in crate::workload) fn write_end(out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "end")
}

pub(super) fn parse<'a>(parser: &mut Parser, line: &'a str) -> Parsed<Option<Row<'a>>> {
    let fields = spaced(line);
    let is = |field: &str, word: &str| field.eq_ignore_ascii_case(word);
    let json = || line.find('{').map_or("{", |start| &line[start..]);
    let (time, event) = match fields[..] {
        [word, _] if is(word, MAGIC) => {
            parser.is_first_release = version(line) == Some(1);
            return Ok(None);
        }
        [word, ..] if is(word, "device") => {
            let device = profile::parse(json())?;
            parser.device = Some(if parser.is_first_release {
                profile::of_first_release(device)
            } else {
                device
            });
            return Ok(None);
        }
        [word, ..] if is(word, "watch") => {
            parser.watch = Some(serde_json::from_str(json()).map_err(|cause| cause.to_string())?);
            return Ok(None);
        }
        [word] if is(word, "image") => {
            parser.began_on_image = true;
            return Ok(None);
        }
        [word] if is(word, "end") => {
            parser.ended = true;
            return Ok(None);
        }
        [time, word] if is(word, "flush") => {
            (time, Event::Request(Request::new(0, Op::Flush, 0, 0)))
        }
        [time, ref words @ ..]
            if words.len() < 3
                || ["owns", "wrote", "file", "deleted", "sender", "joins"]
                    .iter()
                    .any(|word| is(words[0], word)) =>
        {
            (
                time,
                Event::Directive(
                    0,
                    Directive::parse(words)
                        .ok_or("it is no command, or lacks its offset and length")?,
                ),
            )
        }
        [time, word, offset, length, ref marks @ ..] => {
            let op = Op::ALL
                .iter()
                .copied()
                .find(|op| is(word, op.name()))
                .ok_or_else(|| format!("`{}` is no request", excerpt(word)))?;
            let mut request =
                Request::new(0, op, whole(offset, "offset")?, whole(length, "length")?);
            marks.iter().try_for_each(|mark| {
                add_mark(&mut request, &mark.to_ascii_lowercase())
                    .ok_or_else(|| format!("`{}` is no mark", excerpt(mark)))
            })?;
            (time, Event::Request(request))
        }
        _ => return wrong_shape(&fields, "ns request offset length [marks]"),
    };

    parser.ended = false;
    Ok(Some(Row {
        time: ticks(time, 1)?,
        volume: ["0", ""],
        event,
        flush_first: false,
        stage: 0,
    }))
}

fn add_mark(request: &mut Request, mark: &str) -> Option<()> {
    match mark.split_once('=').unwrap_or((mark, "")) {
        ("through", "") => request.write_through = true,
        ("metadata", "") => request.tag.metadata = true,
        ("file", number) => request.tag.file = number.parse().ok()?,
        ("stream", number) => request.tag.stream = number.parse().ok()?,
        ("same", run) => {
            let (start, count) = run.split_once('+')?;
            let start: u64 = start.parse().ok().filter(|&start| {
                request
                    .unchanged
                    .last()
                    .is_none_or(|last| last.end <= start)
            })?;
            request
                .unchanged
                .push(start..start.checked_add(count.parse().ok()?)?);
        }
        _ => return None,
    }
    Some(())
}
