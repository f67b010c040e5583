//! Random requests, written in every format and container and read back; and the same files, damaged.

use std::io::{Cursor, Write};
use std::process::Stdio;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use rayon::prelude::*;
use strum::IntoEnumIterator;

use crate::workload::Directive;
use crate::workload::formats::Format;
use crate::workload::{Event, ReadOptions, Request, Trace};
use vssd_model::device::Op;
use vssd_model::stats::owners::{Writer, owner};

const SECOND: u64 = 1_000_000_000;
const CONTAINERS: [&str; 9] = [
    "plain",
    "gz",
    "zst",
    "xz",
    "bz2",
    "tar",
    "zip",
    "tar.gz",
    "zip.tar.xz",
];

fn random_requests(random: &mut Random, format: Format) -> Vec<Request> {
    // Tencent's clock has whole seconds, and a phone's flash has blocks of 4 KiB.
    let tick = if format == Format::Tencent {
        SECOND
    } else {
        1000
    };
    let unit = if matches!(format, Format::Ufs | Format::UfsSectors) {
        4096
    } else {
        512
    };
    let mut time = 0;
    let mut request = |_| {
        let op = if random.random_bool(0.4) {
            Op::Read
        } else {
            Op::Write
        };
        let request = Request::new(
            time,
            op,
            random.random_range(0..1 << 30) * unit,
            random.random_range(1..300) * unit,
        );
        time += random.random_range(1..5000) * tick;
        request
    };
    (0..60).map(&mut request).collect()
}

fn blktrace_record(request: &Request) -> Vec<u8> {
    let action = 7u32
        | if request.op == Op::Write {
            1 << 17
        } else {
            1 << 16
        };
    let words = [request.length as u32, action, 77, 8 << 20, 0, 0];
    let start = [0x6561_7407, request.arrival, request.offset / 512];
    start
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .chain(words.iter().flat_map(|word| word.to_le_bytes()))
        .collect()
}

fn line(format: Format, request: &Request) -> Vec<u8> {
    let Request {
        arrival: ns,
        offset,
        length,
        ..
    } = *request;
    let us = ns / 1000;
    let sector = offset / 512;
    let count = length / 512;
    let reads = request.op == Op::Read;
    let (letter, word, digit) = if reads {
        ("R", "read", 1)
    } else {
        ("W", "write", 0)
    };
    let seconds = format!("{}.{:06}", us / 1_000_000, us % 1_000_000);
    let text = match format {
        Format::Blktrace => return blktrace_record(request),
        Format::Msr => format!(
            "{},web,0,{word},{offset},{length},41",
            128_166_372_000_000_000 + ns / 100
        ),
        Format::Spc => format!("0,{sector},{length},{letter},{seconds}"),
        Format::Blkparse => format!("8,0 1 5 {seconds}000 77 D {letter} {sector} + {count} [a b]"),
        Format::Ftrace => format!(
            "a b-77 [001] ..... {seconds}: block_rq_issue: 8,0 {letter} {length} () {sector} + {count} be,0,4 [a b]"
        ),
        Format::Biosnoop => format!("{seconds} a b 77 sda {letter} {sector} {length} 0.61"),
        Format::Ufs | Format::UfsSectors => {
            let address = if format == Format::Ufs {
                offset / 4096
            } else {
                sector
            };
            let code = if reads { "28" } else { "2a" };
            format!(
                "a b-77 [001] d..2 {seconds}: ufshcd_command: send_req: 1d84000.ufshc: tag: 3, DB: 0x8, size: {length}, \
                 IS: 0, LBA: {address}, opcode: 0x{code} (X), group_id: 0x0"
            )
        }
        Format::Etw => {
            format!(
                "Disk{word}, {us}, a b.exe ( 77), 80, 0xfffffa80, {offset:#012x}, {length:#010x}, 90, 0, 0x060043, \"C:\\a;b\""
            )
        }
        Format::Fio => format!("{us} /dev/x {word} {offset} {length}"),
        Format::Mqsim => format!("{ns} 0 {sector} {count} {digit}"),
        Format::Disksim => format!("{}.{:03} 0 {sector} {count} {digit}", us / 1000, us % 1000),
        Format::Alibaba => format!(
            "3,{letter},{offset},{length},{}",
            1_577_808_000_000_000 + us
        ),
        Format::Tencent => format!(
            "{},{sector},{count},{},9",
            1_538_323_200 + ns / SECOND,
            1 - digit
        ),
        Format::Systor => format!("{seconds},0.0002,{letter},2,{offset},{length}"),
        Format::Fiu => format!("{ns} 77 nfsd {sector} {count} {letter} 6 0 0123456789abcdef"),
        Format::Vssd => format!("{ns} {word} {offset} {length}"),
        Format::Columns => format!("{count};{word};x;{us};{sector}"),
    };
    (text + "\n").into()
}

fn file<'a>(format: Format, requests: impl Iterator<Item = &'a Request>) -> Vec<u8> {
    let start = match format {
        Format::Fio => "fio version 3 iolog\n",
        Format::Vssd => "vssd-recording 2\n",
        Format::Columns => "Length (sectors);Operation;Comment;Time (us);Start sector\n",
        _ => "",
    };
    start
        .bytes()
        .chain(requests.flat_map(|request| line(format, request)))
        .collect()
}

fn through(program: &str, bytes: &[u8]) -> Vec<u8> {
    let mut child = std::process::Command::new(program)
        .arg("-1c")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(bytes).unwrap();
    child.wait_with_output().unwrap().stdout
}

fn wrap(files: Vec<Vec<u8>>, layer: &str) -> Vec<Vec<u8>> {
    let named = || {
        files
            .iter()
            .enumerate()
            .map(|(index, bytes)| (format!("part{index}"), bytes))
    };
    vec![match layer {
        "plain" => return files,
        "tar" => {
            let mut archive = tar::Builder::new(Vec::new());
            for (name, bytes) in named() {
                let mut header = tar::Header::new_gnu();
                header.set_size(bytes.len() as u64);
                archive.append_data(&mut header, name, &bytes[..]).unwrap();
            }
            archive.into_inner().unwrap()
        }
        "zip" => {
            let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
            for (name, bytes) in named() {
                archive
                    .start_file(name, zip::write::SimpleFileOptions::default())
                    .unwrap();
                archive.write_all(bytes).unwrap();
            }
            archive.finish().unwrap().into_inner()
        }
        "gz" => through("gzip", &files[0]),
        "zst" => through("zstd", &files[0]),
        "bz2" => through("bzip2", &files[0]),
        other => through(other, &files[0]),
    }]
}

/// An archive gets three files whose times interleave, the last first.
fn packed(format: Format, container: &str, requests: &[Request]) -> Vec<u8> {
    let parts = if container.starts_with(['t', 'z']) && container != "zst" && format != Format::Vssd
    {
        3
    } else {
        1
    };
    let files = (0..parts)
        .rev()
        .map(|part| file(format, requests.iter().skip(part).step_by(parts)))
        .collect();
    container.split('.').fold(files, wrap).remove(0)
}

fn cases() -> Vec<(Format, &'static str)> {
    let formats = Format::iter().chain([Format::Columns]);
    formats
        .flat_map(|format| CONTAINERS.map(|container| (format, container)))
        .collect()
}

fn read(bytes: Vec<u8>, skip_bad_lines: bool) -> anyhow::Result<(String, Vec<Event>)> {
    let trace = Trace::read(
        "test",
        Box::new(Cursor::new(bytes)),
        &ReadOptions {
            skip_bad_lines,
            ..Default::default()
        },
    )?;
    Ok((
        trace.about.format.clone(),
        trace.events().map(|event| event.unwrap().1).collect(),
    ))
}

/// The kernel's tracers also say whose each write is.
fn events(format: Format, requests: Vec<Request>) -> Vec<Event> {
    let program = match format {
        Format::Blkparse | Format::Ftrace => "a b",
        Format::Blktrace => Writer::NO_PROGRAM,
        _ => return requests.into_iter().map(Event::Request).collect(),
    };
    let (owner, writer) = (owner::FIRST_SENDER + 1, Writer::program(program).into());
    let (mut sender, mut events) = (Some(Directive::Sender { owner, writer }), Vec::new());
    for request in requests {
        if request.op == Op::Write {
            let (offset, length) = (request.offset, request.length);
            let said = sender.take().into_iter().chain([Directive::Owns {
                owner,
                offset,
                length,
            }]);
            events.extend(said.map(|it| Event::Directive(request.arrival, it)));
        }
        events.push(Event::Request(request));
    }
    events
}

#[test]
fn random_requests_come_back_from_every_format_in_every_container() {
    cases()
        .into_par_iter()
        .enumerate()
        .for_each(|(case, (format, container))| {
            let mut random = Random::seed_from_u64(case as u64);
            for _ in 0..3 {
                let requests = random_requests(&mut random, format);
                let found = read(packed(format, container, &requests), false)
                    .unwrap_or_else(|error| panic!("{format:?} in {container}: {error:#}"));
                assert_eq!(
                    found,
                    (format.name(), events(format, requests)),
                    "in {container}"
                );
            }
        });
}

#[test]
fn an_archive_that_was_cut_anywhere_is_called_truncated() {
    for container in &CONTAINERS[1..] {
        let whole = packed(
            Format::Spc,
            container,
            &random_requests(&mut Random::seed_from_u64(1), Format::Spc),
        );
        // A tar archive is known by its first header, and needs only one of its two last blocks.
        let lengths = if *container == "tar" {
            512..whole.len() - 512
        } else {
            16..whole.len()
        };
        for (length, skips) in lengths.step_by(16).zip([false, true].into_iter().cycle()) {
            let said = read(whole[..length].to_vec(), skips)
                .map_or_else(|error| format!("{error:#}"), |_| "ok".into());
            assert!(
                said.contains("truncated"),
                "{container}, cut at {length} of {}: {said}",
                whole.len()
            );
        }
    }
}

#[test]
fn no_damage_to_those_files_panics_or_hangs_a_reader() {
    let outcomes =
        cases()
            .into_par_iter()
            .enumerate()
            .flat_map_iter(|(case, (format, container))| {
                let mut random = Random::seed_from_u64(case as u64);
                let whole = packed(
                    format,
                    container,
                    &random_requests(&mut random, format)[..12],
                );
                (0..80).map(move |_| {
                    let mut bytes = whole.clone();
                    for _ in 0..random.random_range(1..4) {
                        let at = random.random_range(0..=bytes.len());
                        let end = (at + random.random_range(0..9)).min(bytes.len());
                        match random.random_range(0..5) {
                            0 => bytes.truncate(at),
                            1 => bytes[at..end].fill(0xff),
                            2 => bytes[at..end].fill_with(|| random.random()),
                            3 => drop(bytes.splice(at..end, *b"18446744073709551615")),
                            _ => drop(bytes.drain(at..end)),
                        }
                    }
                    read(bytes, random.random()).is_ok()
                })
            });
    let (read, refused): (Vec<bool>, Vec<bool>) = outcomes.partition(|&is_read| is_read);
    assert!(
        read.len() > 500 && refused.len() > 500,
        "{} read, {} refused",
        read.len(),
        refused.len()
    );
}
