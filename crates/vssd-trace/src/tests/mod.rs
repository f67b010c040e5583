mod headings;
mod round_trip;

use std::io::{Cursor, Write};

use proptest::prelude::*;

use crate::replay::{self, ReplayOptions, packing};
use crate::workload::formats::Format;
use crate::workload::{Request, *};
use vssd_model::config::Config;
use vssd_model::device::Op;
use vssd_model::ftl::Tag;

/// In every format: a write of 4 KiB at 1 MiB, and two seconds later a read of 1 KiB at 512.
const SAMPLES: [(&str, &str); 10] = [
    (
        "msr",
        "128166372000000001,web,2,Write,1048576,4096,77\n128166372020000001,web,2,Read,512,1024,9\n",
    ),
    ("spc", "3,2048,4096,w,0.500000\n3,1,1024,r,2.500000\n"),
    (
        "blkparse",
        "8,16 0 1 0.100000000 9 Q WS 2048 + 8 [a b]\n8,16 0 2 0.100000000 9 D WS 2048 + 8 [a b]\n8,16 1 1 2.100000000 9 Q R 1 + 2 [c]\n8,16 1 2 2.100000000 9 D R 1 + 2 [c]\n8,16 1 3 2.2 0 C R 1 + 2 [0]\nCPU0 (8,16):\n Reads Queued: 1, 1KiB\n",
    ),
    (
        "fio",
        "fio version 3 iolog\n1 /dev/x add\n2 /dev/x open\n10 /dev/x write 1048576 4096\n2000010 /dev/x read 512 1024\n2000011 /dev/x close\n",
    ),
    (
        "fio",
        "fio version 2 iolog\n/dev/x add\n/dev/x write 1048576 4096\n/dev/x wait 2000000 0\n/dev/x read 512 1024\n",
    ),
    ("mqsim", "5 4 2048 8 0\n2000000005 4 1 2 1\n"),
    ("disksim", "0.25 0 2048 8 0\n2000.25 0 1 2 1b\n"),
    (
        "alibaba",
        "7,W,1048576,4096,1577808000000000\n7,R,512,1024,1577808002000000\n",
    ),
    (
        "tencent",
        "1538323200,2048,8,1,1283\n1538323202,1,2,0,1283\n",
    ),
    (
        "fiu",
        "9000000000 41 Web Content 2048 8 W 6 0 0123456789abcdef\n11000000000 41 nfsd 1 2 R 6 0 fedcba9876543210\n",
    ),
];

fn read_with(bytes: impl Into<Vec<u8>>, options: &ReadOptions) -> anyhow::Result<Trace> {
    Trace::read("test", Box::new(Cursor::new(bytes.into())), options)
}

fn read(bytes: impl Into<Vec<u8>>) -> Trace {
    read_with(bytes, &ReadOptions::default()).unwrap()
}

fn refusal(bytes: impl Into<Vec<u8>>) -> String {
    format!(
        "{:#}",
        read_with(bytes, &ReadOptions::default())
            .err()
            .expect("the trace should be refused")
    )
}

fn requests(trace: &Trace) -> Vec<Request> {
    trace
        .events()
        .filter_map(|event| {
            if let Event::Request(request) = event.unwrap().1 {
                Some(request)
            } else {
                None
            }
        })
        .collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_format_is_detected_and_read_alike_however_it_was_saved() {
    let expected = [
        Request::new(0, Op::Write, 1 << 20, 4096),
        Request::new(2_000_000_000, Op::Read, 512, 1024),
    ];
    for (format, clean) in SAMPLES {
        let separator = if clean.contains(' ') { " " } else { "," };
        let each_field = |form: fn(&str) -> String| {
            clean
                .lines()
                .map(|line| {
                    line.split(separator)
                        .map(form)
                        .collect::<Vec<_>>()
                        .join(separator)
                        + "\n"
                })
                .collect::<String>()
        };
        let utf16 = |text: String, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
        };
        let variants: Vec<Vec<u8>> = vec![
            clean.into(),
            format!("\u{feff}{clean}").into(),
            utf16(format!("\u{feff}{clean}"), u16::to_le_bytes),
            utf16(format!("\u{feff}{clean}"), u16::to_be_bytes),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            format!("Trace of server 3\nTime{separator}Type{separator}Size\n{clean}").into(),
            format!("# a comment\n\n{}", clean.replace('\n', " # why\n  \n")).into(),
            clean.to_uppercase().into(),
            clean.to_lowercase().into(),
            each_field(|field| format!(" {field} ")).into(),
            each_field(|field| format!("\"{field}\"")).into(),
            clean.replace(separator, "\t").into(),
            clean.replace(separator, ";").into(),
            clean.trim_end().into(),
            [gzip(&clean[..9]), gzip(&clean[9..])].concat(),
            zstd::encode_all(clean.as_bytes(), 0).unwrap(),
        ];
        for (index, variant) in variants.into_iter().enumerate() {
            let trace = read_with(variant, &ReadOptions::default())
                .unwrap_or_else(|error| panic!("{format}, variant {index}: {error:#}"));
            assert_eq!(
                (trace.about.format.as_str(), trace.about.duration_s),
                (format, 2.0),
                "variant {index}"
            );
            assert_eq!(requests(&trace), expected, "{format}, variant {index}");
        }
    }
}

#[test]
fn five_whole_numbers_go_by_their_separator_or_need_a_format() {
    assert_eq!(read("1 8 8 1 0").about.format, "mqsim");
    assert_eq!(read("1,8,8,1,0").about.format, "tencent");
    assert!(refusal("1;8;8;1;0").contains("--format mqsim or --format tencent"));
    let disksim = read_with(
        "1 8 8 1 0\n2 8 8 1 0",
        &ReadOptions {
            format: Some(Format::Disksim),
            ..Default::default()
        },
    );
    assert_eq!(disksim.unwrap().about.duration_s, 0.001);
}

#[test]
fn a_bad_line_is_named_or_counted() {
    let text = "0,1,512,w,0\n\n0,x,512,w,1\n0,3,512,w,2\n0,3,512";
    assert!(refusal(text).contains("line 3 is not spc: the sector `x` is not a whole number"));
    assert!(refusal(text).contains("0,x,512,w,1"));
    assert!(
        refusal("0,x,512,w,1\n0,3,512,w,2").contains("line 1"),
        "a damaged first line is no header"
    );
    let about = read_with(
        text,
        &ReadOptions {
            skip_bad_lines: true,
            ..Default::default()
        },
    )
    .unwrap()
    .about;
    assert_eq!((about.requests, about.skipped_lines), (2, 2));
}

#[test]
fn empty_absurd_cut_and_newer_input_is_refused_with_the_reason() {
    for (input, expected) in [
        (Vec::new(), "no requests"),
        ("time,sector\n# nothing\n".into(), "no requests"),
        ("fio version 3 iolog\n1 f add\n".into(), "no requests"),
        ("0,0,99999999999999,w,0".into(), "limit of 1073741824"),
        ("0,36028797018963967,4096,w,0".into(), "limit of 2^64"),
        (
            "vssd-recording 2\n7 fill-zeroes 512 4094294967295".into(),
            "(2 TiB)",
        ),
        ("vssd-recording 5\n0 flush".into(), "upgrade vssd"),
        (
            gzip(&"0,1,512,w,0\n".repeat(500))[..40].to_vec(),
            "cannot read",
        ),
    ] {
        assert!(
            refusal(input.clone()).contains(expected),
            "{}",
            refusal(input)
        );
    }
    let endless = Trace::read(
        "test",
        Box::new(std::io::repeat(b'7')),
        &ReadOptions::default(),
    );
    assert!(format!("{:#}", endless.err().unwrap()).contains("limit of 1048576 bytes"));
}

#[test]
fn blkparse_counts_each_request_once_and_reads_its_flags() {
    let events = [
        "Q WSM 8 + 8 [a]",
        "Q WSM 16 + 8 [a]",
        "M WSM 16 + 8 [a]",
        "D WSM 8 + 16 [a]",
        "R WSM 8 + 16 [0]",
        "D WSM 8 + 16 [a]",
        "C WSM 8 + 16 [0]",
        "D FWS [b]",
        "D FWFS 32 + 8 [b]",
        "D D 64 + 8 [c]",
        "D N 0 (00 ..) [d]",
        "U N [a] 1",
    ];
    let trace = read(
        events
            .map(|event| format!("8,0 0 1 0.0 1 {event}\n"))
            .concat(),
    );
    let flush = Request::new(0, Op::Flush, 0, 0);
    let metadata = Request {
        tag: Tag::new(true, 0, 0),
        ..Request::new(0, Op::Write, 4096, 8192)
    };
    let forced = Request {
        write_through: true,
        ..Request::new(0, Op::Write, 16384, 4096)
    };
    assert_eq!(
        requests(&trace),
        [
            metadata,
            flush.clone(),
            flush,
            forced,
            Request::new(0, Op::Discard, 32768, 4096)
        ]
    );
    assert_eq!(
        read("8,0 0 1 0.5 1 C W 8 + 8 [0]\n8,0 0 1 0.25 1 C W 8 + 8 [0]")
            .about
            .duration_s,
        0.25
    );
}

#[test]
fn packing_keeps_volumes_apart_and_offsets_within_a_block() {
    let block = 256 << 10;
    let far = 4000 * block;
    let trace = read(format!(
        "1 a write {} 8192\n2 b write {far} 512\n3 a write 512 512\n4 a trim 0 {}\n",
        far - 4096,
        1u64 << 50
    ));
    let packing = packing::Packing::new(&trace, block).unwrap();
    let packed = trace.events().map(|event| {
        let (volume, Event::Request(request)) = event.unwrap() else {
            panic!()
        };
        packing.of_request(volume, request.op, request.offset, request.length)
    });
    assert_eq!(
        packed.collect::<Vec<_>>(),
        [
            (2 * block - 4096, 8192),
            (3 * block, 512),
            (512, 512),
            (0, 3 * block)
        ]
    );
}

#[test]
fn a_recording_reads_back_as_it_was_written() {
    let marked = Request {
        tag: Tag::new(true, 9, 200),
        write_through: true,
        unchanged: vec![0..2, 5..6],
        ..Request::new(0, Op::Write, 512, 4096)
    };
    let mut events: Vec<Event> = Op::ALL
        .iter()
        .copied()
        .map(|op| {
            Event::Request(Request::new(
                7,
                op,
                0,
                if op == Op::Flush { 0 } else { 512 },
            ))
        })
        .collect();
    events.extend(
        [
            "reset",
            "clean",
            "boot",
            "power-on",
            "cut",
            "cut 9",
            "fail erase",
        ]
        .map(|text| Directive::parse(&text.split(' ').collect::<Vec<_>>()).unwrap())
        .map(|command| Event::Directive(9, command))
        .into_iter()
        .chain([Event::Request(marked)]),
    );
    for name in ["plain", "small.gz", "small.zst"] {
        let folder = tempfile::tempdir().unwrap();
        let file = std::fs::File::create(folder.path().join(name)).unwrap();
        let mut recorder = Recorder::create(
            Some((file, name.as_ref())),
            &serde_json::json!({"nand.spare": "7"}),
            false,
            false,
        )
        .unwrap();
        assert!(events.iter().all(|event| recorder.record(event)));
        recorder.finish().unwrap();
        let trace = Trace::open(&[folder.path().join(name)], &ReadOptions::default()).unwrap();
        assert_eq!(
            trace
                .events()
                .map(|event| event.unwrap().1)
                .collect::<Vec<_>>(),
            events
        );
        assert_eq!(trace.device.unwrap(), [("nand.spare".into(), "7".into())]);
    }
}

#[test]
fn generators_follow_their_seed_and_their_pattern() {
    let offsets = |pattern, seed| {
        let generator = Generator {
            pattern,
            size: 4_096_000,
            requests: None,
            request_size: 4096,
            reads: None,
            skew: 0.99,
            interval: 1,
            seed,
        };
        generator
            .requests()
            .unwrap()
            .map(|request| (request.offset / 4096, request.op))
            .collect::<Vec<_>>()
    };
    let most_popular = |pattern| {
        (0..1000)
            .map(|slot| {
                offsets(pattern, 1)
                    .iter()
                    .filter(|pair| pair.0 == slot)
                    .count()
            })
            .max()
            .unwrap()
    };
    assert_eq!(offsets(Pattern::Mixed, 1), offsets(Pattern::Mixed, 1));
    assert_ne!(offsets(Pattern::Uniform, 1), offsets(Pattern::Uniform, 2));
    assert!(
        offsets(Pattern::Sequential, 1)
            .into_iter()
            .eq((0..3000).map(|index| (index % 1000, Op::Write)))
    );
    // The first of 1,000 ranks has 12.9% of the weight.
    assert!(
        (330..450).contains(&most_popular(Pattern::Zipf)) && most_popular(Pattern::Uniform) < 15
    );
    assert!(
        (800..1000).contains(
            &offsets(Pattern::Mixed, 1)
                .iter()
                .filter(|pair| pair.1 == Op::Read)
                .count()
        )
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_trace_is_refused_or_replays_correctly(
        sample in 0..=SAMPLES.len(),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[0-9]{0,20}|[-+.,;# \t\n\"=]|\\PC"), 1..4),
        skip_bad_lines: bool,
    ) {
        let recording = "vssd-recording 1\n1 write 0 4096 file=3 same=1+2\n2 discard 512 8192\n3 clean\n4 read 0 512\nend\n";
        let mut bytes = SAMPLES.get(sample).map_or(recording, |sample| sample.1).as_bytes().to_vec();
        for (place, cut, text) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..(start + cut).min(bytes.len()), text.bytes());
        }
        if let Ok(trace) = read_with(bytes, &ReadOptions { skip_bad_lines, ..Default::default() }) {
            let options = ReplayOptions { verify: requests(&trace).iter().all(|request| request.length < 1 << 24), ..Default::default() };
            let host = replay::alone(&trace, &Config::default(), &options).unwrap().host;
            prop_assert_eq!(host.reads + host.writes + host.flushes + host.discards, trace.about.requests);
        }
    }
}

#[test]
fn utf_16_without_its_mark_is_refused_as_such() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let text = Vec::from_iter("0,8,4096,w,0.5\n".encode_utf16().flat_map(order));
        let refusal = Trace::read("trace", Box::new(&text[..]), &ReadOptions::default());
        assert!(format!("{:#}", refusal.err().unwrap()).contains("UTF-16 without"));
    }
}
