//! Traces as people have them: each is read rightly, or refused with the way out.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::guest::guest;
use crate::common::*;

/// 4 reads of 98,304 bytes and 8 writes of 122,880, over 2.75 s.
const RIGHT: ([u64; 4], f64) = ([4, 98_304, 8, 122_880], 2.75);

struct Line {
    us: u64,
    seconds: String,
    letter: &'static str,
    word: &'static str,
    offset: u64,
    length: u64,
}

fn lines(write: impl Fn(&Line) -> String) -> String {
    let line = |index: u64| {
        let (us, (letter, word)) = (
            index * 250_000,
            if index % 3 == 1 {
                ("R", "read")
            } else {
                ("W", "write")
            },
        );
        let (seconds, length) = (
            format!("{}.{:06}", us / 1_000_000, us % 1_000_000),
            4096 * (1 + index * 5 % 9),
        );
        write(&Line {
            us,
            seconds,
            letter,
            word,
            offset: index * 7 % 12 * 1_060_864,
            length,
        }) + "\n"
    };
    (0..12).map(line).collect()
}

fn blkparse(place: &str) -> String {
    lines(|it| {
        format!(
            "259,0 0 1 {}000 31 D {} {}{place}{} [db]",
            it.seconds,
            it.letter,
            it.offset / 512,
            it.length / 512
        )
    })
}

fn saved(content: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("trace"), content).unwrap();
    folder
}

fn totals(stats: &Value) -> ([u64; 4], f64) {
    let counters = ["reads", "bytes_read", "writes", "bytes_written"]
        .map(|name| counter(stats, &format!("host.{name}")));
    (counters, stats["trace"]["duration_s"].as_f64().unwrap())
}

#[track_caller]
fn read(content: &str, flags: &str) -> ([u64; 4], f64) {
    totals(&json_of(&mut in_folder(
        saved(content).path(),
        &format!("replay trace --json {flags}"),
    )))
}

#[track_caller]
fn refusal(content: &str, flags: &str) -> String {
    let output = in_folder(saved(content).path(), &format!("replay trace {flags}"))
        .output()
        .unwrap();
    assert!(
        matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
        "{}",
        text(&output.stdout)
    );
    text(&output.stderr)
}

fn shell(folder: &Path, script: &str) {
    exits(
        0,
        Command::new("sh").args(["-ec", script]).current_dir(folder),
    );
}

#[test]
fn a_heading_decides_the_columns_and_their_units() {
    let ticks = |it: &Line| 128_166_372_000_000_000 + 10 * it.us;
    for content in [
        "Timestamp,Hostname,DiskNumber,Type,Size,Offset,ResponseTime\n".to_owned()
            + &lines(|it| {
                format!(
                    "{},db,1,{},{},{},90",
                    ticks(it),
                    it.word,
                    it.length,
                    it.offset
                )
            }),
        "ResponseTime,Size,Offset,Type,DiskNumber,Hostname,Timestamp\n".to_owned()
            + &lines(|it| {
                format!(
                    "90,{},{},{},1,db,{}",
                    it.length,
                    it.offset,
                    it.word,
                    ticks(it)
                )
            }),
        "time_us,rw,offset_bytes,size_bytes,disk\n".to_owned()
            + &lines(|it| format!("{},{},{},{},4", it.us, it.letter, it.offset, it.length)),
        "Timestamp,Response,IOType,LUN,Offset,Size\n".to_owned()
            + &lines(|it| {
                format!(
                    "{},{},{},3,{},{}",
                    it.seconds,
                    if it.us == 0 { "" } else { "0.0003" },
                    it.letter,
                    it.offset,
                    it.length
                )
            }),
    ] {
        assert_eq!(read(&content, ""), RIGHT, "{content}");
    }
}

#[test]
fn a_layout_without_units_is_refused_until_the_flag_gives_them() {
    let blocks = "timestamp,lba,size,operation,run\n".to_owned()
        + &lines(|it| {
            format!(
                "{},{},{},{},0",
                it.us,
                it.offset / 4096,
                it.length / 4096,
                it.letter
            )
        });
    assert!(refusal(&blocks, "").contains("--columns time:UNIT,offset:UNIT,length:UNIT,op,-"));
    assert_eq!(
        read(&blocks, "--columns time:us,offset:4K,length:4K,op"),
        RIGHT
    );
    let bytes = lines(|it| {
        format!(
            "{}.0 0 {} {} {}",
            it.us / 1000,
            it.offset,
            it.length,
            u8::from(it.letter == "R")
        )
    });
    assert!(
        refusal(&bytes, "").contains("may well be bytes\nif that is right, give --format disksim")
    );
    assert_eq!(
        read(
            &bytes,
            "--columns time:ms,volume,offset:bytes,length:bytes,op:read=1"
        ),
        RIGHT
    );
    assert!(refusal("a b c 1 2 3 4 5 6\n7 8 9 10 11 12\n", "").contains("--columns time:"));
}

#[test]
fn a_guess_that_gives_an_absurd_trace_is_refused() {
    let spc = |volume: u64, time: u64, it: &Line| {
        format!(
            "{volume},{},{},{},{time}",
            it.offset / 512,
            it.length,
            it.letter
        )
    };
    for (content, flags, reason) in [
        (
            lines(|it| spc(it.us, it.us, it)),
            "",
            "12 requests go to 12 volumes",
        ),
        (lines(|it| spc(0, 5, it)), "", "the same instant"),
        (lines(|it| spc(0, it.us * 400, it)), "", "it lasts 34 years"),
        (
            lines(|it| spc(0, it.us, it)) + &"0,x,y,z,1\n".repeat(300),
            "--skip-bad-lines",
            "300 of its lines are bad",
        ),
        (
            lines(|it| format!("{}, 8123, 1, {}, 0", it.us / 1000, it.length)),
            "",
            "--write_iolog",
        ),
        (blkparse(" "), "", "line 1"),
    ] {
        assert!(
            refusal(&content, flags).contains(reason),
            "{}",
            refusal(&content, flags)
        );
    }
}

#[test]
fn the_quirks_of_blkparse_fio_and_ftrace_are_read() {
    assert_eq!(
        read(
            &blkparse(" + ").replacen("0.500000000", "1266874889.709551000", 1),
            ""
        ),
        RIGHT
    );
    assert_eq!(
        read(
            &(blkparse(" + ")
                + "db (31)\n Reads Queued: 4, 80KiB\t Writes Queued: 8, 156KiB\n IO unplugs: 0\n"),
            ""
        ),
        RIGHT
    );
    for (event, priority) in [
        ("block_rq_issue", " be,0,4"),
        ("block_rq_issue", ""),
        ("block:block_rq_issue", ""),
    ] {
        let place = |it: &Line| {
            format!(
                "{} {} () {} + {}",
                it.letter,
                it.length,
                it.offset / 512,
                it.length / 512
            )
        };
        assert_eq!(
            read(
                &lines(|it| format!(
                    "db-31 [000] {}: {event}: 259,0 {}{priority} [db]",
                    it.seconds,
                    place(it)
                )),
                ""
            ),
            RIGHT
        );
    }
    let run = "fio version 3 iolog\n".to_owned()
        + &lines(|it| format!("{} /dev/x {} {} {}", it.us, it.word, it.offset, it.length));
    assert_eq!(
        read(&run.repeat(2), ""),
        (RIGHT.0.map(|total| 2 * total), 5.5)
    );
}

#[test]
fn reads_of_what_was_never_written_are_counted_and_explained() {
    let folder = saved(&blkparse(" + "));
    let summary = |flags: &str| {
        text(&exits(0, &mut in_folder(&folder, &format!("replay trace {flags}"))).stdout)
    };
    assert!(
        summary("").contains("(4 of 4) found nothing written")
            && !summary("--prefill").contains("nothing written")
    );
}

#[test]
fn archives_and_folders_give_their_files_in_time_order() {
    let folder = saved(&blkparse(" + "));
    shell(
        folder.path(),
        "mkdir all; head -5 trace >all/b; tail -7 trace | gzip >all/a.gz; echo 'Traces of our database, from one day.' >all/README
        tar czf all.tgz all; tar cJf all.txz all; tar cjf all.tbz all; zip -qr all.zip all",
    );
    for paths in [
        "all",
        "all/a.gz all/b",
        "all.tgz",
        "all.txz",
        "all.tbz",
        "all.zip",
    ] {
        assert_eq!(
            totals(&json_of(&mut in_folder(
                &folder,
                &format!("replay {paths} --json --log log")
            ))),
            RIGHT,
            "{paths}"
        );
        let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
        assert!(
            log.lines()
                .skip(1)
                .map(|line| line.split(',').nth(4).unwrap().parse::<u64>().unwrap())
                .eq((0..12).map(|index| index * 250_000_000))
        );
    }
    fails_saying(
        2,
        "would overwrite",
        &mut in_folder(&folder, "replay all --report all/b"),
    );
}

#[test]
fn an_archive_far_larger_than_memory_is_read_and_an_endless_one_is_refused() {
    let folder = saved("");
    let mut trace =
        std::io::BufWriter::new(std::fs::File::create(folder.path().join("trace")).unwrap());
    (0..1_000_000)
        .for_each(|index| writeln!(trace, "{index:064} 0 {} 8 1", index % 999 * 8).unwrap());
    drop(trace);
    shell(
        folder.path(),
        "tar cf - trace | gzip -1 >big.tgz; zip -1q big.zip trace; head -c 1G /dev/zero | tr '\\0' '\\n' | zstd -1 >bomb",
    );
    for archive in ["big.tgz", "big.zip"] {
        let mut limited = Command::new("prlimit");
        limited.args([
            "--data=24000000",
            env!("CARGO_BIN_EXE_vssd"),
            "replay",
            archive,
            "--json",
        ]);
        assert_eq!(
            counter(&json_of(limited.current_dir(&folder)), "host.reads"),
            1_000_000
        );
    }
    fails_saying(
        1,
        "beyond the limit of 1M plus 200 times",
        &mut in_folder(&folder, "replay bomb --expansion-limit 1M"),
    );
}

#[test]
fn what_a_real_kernels_tracers_print_gives_the_requests_that_the_drive_got() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"
        mount -t debugfs none /sys/kernel/debug; mount -t tracefs none /sys/kernel/tracing; cd /tmp
        cat >load <<-END
            taskset 1 dd if=/dev/zero of=$VSSD_DISK bs=12k count=7 seek=3 oflag=direct status=none
            taskset 2 dd if=$VSSD_DISK of=/dev/null bs=8k count=5 iflag=direct status=none
END
        blktrace -d $VSSD_DISK -o vda >/dev/null &
        until grep -q blk /sys/kernel/tracing/available_tracers && [ -e vda.blktrace.1 ]; do sleep 0.1; done
        sleep 2; sh load; sleep 1; kill $!; wait
        blkparse -i vda -s >blkparse.txt
        echo 1 >/sys/kernel/tracing/events/block/enable; sh load; echo 0 >/sys/kernel/tracing/events/block/enable
        cat /sys/kernel/tracing/trace >ftrace.txt
        trace-cmd record -e block sh load >/dev/null 2>&1; trace-cmd report >trace-cmd.txt
        perf record -o perf.data -qa --no-bpf-event -e block:block_rq_issue sh load; perf script -i perf.data >perf.txt
        cp vda.blktrace.? *.txt $VSSD_OUT"#;
    exits(
        0,
        guest("--cpus 2 --size 16M --out .", script).current_dir(&folder),
    );
    for (file, format, files) in [
        ("vda.blktrace.0", "blktrace", 2),
        ("blkparse.txt", "blkparse", 1),
        ("ftrace.txt", "ftrace", 1),
        ("trace-cmd.txt", "ftrace", 1),
        ("perf.txt", "ftrace", 1),
    ] {
        let stats = json_of(&mut in_folder(&folder, &format!("replay {file} --json")));
        let found = (
            stats["trace"]["format"].as_str().unwrap(),
            counter(&stats, "trace.files"),
            totals(&stats).0,
        );
        assert_eq!(found, (format, files, [5, 40 << 10, 7, 84 << 10]), "{file}");
    }
}

fn kernel_line(it: &Line, later_us: u64, event: &str, device: &str, shift: u64) -> String {
    let (time, place) = (
        it.us + later_us,
        format!("{} + {}", it.offset / 512 + shift, it.length / 512),
    );
    format!(
        "db-31 [000] ..... {}.{:06}: block_{event}: {device} {} {place} [db]",
        time / 1_000_000,
        time % 1_000_000,
        it.letter
    )
}

#[test]
fn a_request_on_a_stacked_volume_counts_once_and_the_summary_says_so() {
    for (upper, events) in [
        ("252,1", &["bio_queue", "rq_issue"][..]),
        ("9,0", &["rq_issue"]),
        ("254,2", &["bio_queue"]),
    ] {
        let lower = |it: &Line| {
            events
                .iter()
                .map(|event| kernel_line(it, 4, event, "254,0", 2048))
                .collect::<Vec<_>>()
        };
        let content =
            lines(|it| kernel_line(it, 0, "bio_queue", upper, 0) + "\n" + &lower(it).join("\n"));
        assert_eq!(
            (
                read(&content, ""),
                read(&content, &format!("--volume {upper}"))
            ),
            (RIGHT, RIGHT),
            "{upper}"
        );
        let said = text(&exits(0, &mut in_folder(saved(&content).path(), "replay trace")).stdout);
        assert!(said.contains(&format!("not the stacked {upper}")), "{said}");
    }
    let mirrored = lines(|it| {
        ["8,0", "8,16"]
            .map(|disk| kernel_line(it, 0, "bio_queue", disk, 0))
            .join("\n")
    });
    assert_eq!(read(&mirrored, "").0, RIGHT.0.map(|total| 2 * total));
}

#[test]
fn a_request_that_is_issued_again_counts_as_often_as_it_completes() {
    let staged = |stages: &str| {
        let stage = |it: &Line, stage| {
            format!(
                "8,0 0 1 {}000 31 {stage} {} {} + {} [db]",
                it.seconds,
                it.letter,
                it.offset / 512,
                it.length / 512
            )
        };
        read(
            &lines(|it| {
                stages
                    .chars()
                    .map(|letter| stage(it, letter))
                    .collect::<Vec<_>>()
                    .join("\n")
            }),
            "",
        )
        .0
    };
    for (stages, times) in [
        ("QDDC", 1),
        ("DDDC", 1),
        ("QDRDDC", 1),
        ("QQDDCC", 2),
        ("DDCDCC", 3),
        ("QDQDC", 2),
        ("DD", 2),
    ] {
        assert_eq!(
            staged(stages),
            RIGHT.0.map(|total| times * total),
            "{stages}"
        );
    }
}

#[test]
fn requests_that_are_still_queued_at_the_end_do_not_make_the_unmerged_ones_count() {
    let queued = |time: &str, sectors: std::ops::Range<u64>| {
        sectors
            .step_by(8)
            .map(|sector| format!("8,0 0 1 {time} 31 Q W {sector} + 8 [db]\n"))
            .collect::<String>()
    };
    let start = queued("0.1", 0..32) + "8,0 0 1 0.2 31 D W 0 + 32 [db]\n";
    for waiting in [1, 40] {
        assert_eq!(
            read(
                &(start.clone() + &queued("0.3", 800..800 + 8 * waiting)),
                ""
            )
            .0,
            [0, 0, 1, 16384]
        );
    }
    assert_eq!(
        read(&(start + &queued("9.0", 800..1120)), "").0[2],
        44,
        "this trace lacks most issues"
    );
}

#[test]
fn stacks_commands_that_are_passed_through_and_syncfs_are_no_bad_lines() {
    for more in [
        "\n\tffffffff8141a2b0 blk_mq_start_request+0x90 ([kernel.kallsyms])\n\t  1a2b [unknown] (/usr/bin/db)\n",
        "\ndb-31 [000] ..... 9.000000: <stack trace>\n => blk_mq_start_request\n => <00007f0012345678>",
        "\nsmartd-9 [000] ..... 9.000000: block_rq_issue: 0,0 N 4096 () 18446744073709551615 + 8 [smartd]",
    ] {
        assert_eq!(
            read(
                &lines(|it| kernel_line(it, 0, "rq_issue", "8,0", 0) + more),
                ""
            ),
            RIGHT,
            "{more}"
        );
    }
    let log = lines(|it| {
        format!(
            "{0} f {1} {2} {3}\n{0} f syncfs 0 0",
            it.us, it.word, it.offset, it.length
        )
    });
    let stats = json_of(&mut in_folder(
        saved(&format!("fio version 3 iolog\n{log}")).path(),
        "replay trace --json",
    ));
    assert_eq!(
        (totals(&stats), counter(&stats, "host.flushes")),
        (RIGHT, 12)
    );
}

#[test]
fn the_traces_of_windows_and_android_are_read() {
    let fields = "TimeStamp, Process Name ( PID), ThreadID, CPU, IrpPtr, ByteOffset, IOSize, ElapsedTime, DiskNum, FileName";
    let others: String = (0..400)
        .map(|kind| format!("  Event{kind}, TimeStamp, Process Name ( PID), Size\n"))
        .collect();
    let xperf = format!(
        "BeginHeader\n{others}  DiskRead, {fields}\n DiskWrite, {fields}\nEndHeader\nOS Version: 10.0, 4 CPUs\n"
    ) + &lines(|it| {
        let start = format!("{}, db.exe ( 31), 40, 1, 0xffffc10a", it.us);
        format!(
            "Disk{0}Init, {start}\n Disk{0}, {start}, {1:#x}, {2:#x}, 210, 1, \"C:\\a, b\"",
            it.word, it.offset, it.length
        )
    });
    let exported =
        "Process,IO Type,Init Time (s),Complete Time (s),IO Time (µs),Size (B),Min Offset,Max Offset,Count,Disk\n"
            .to_owned()
            + &lines(|it| {
                let size = format!("\"{},{:03}\"", it.length / 1000, it.length % 1000);
                format!("db.exe (31),{},{},9.0,\"1,200.5\",{size},{:#018x},0xff,1,0", it.word, it.seconds, it.offset)
            });
    assert_eq!((read(&xperf, ""), read(&exported, "")), (RIGHT, RIGHT));

    let scheduling = "idle-0 [000] d..2 0.000000: sched_switch: prev_comm=idle\n".repeat(500);
    for (stages, unit, format) in [
        (["send_req", "complete_rsp"], 4096, "ufs"),
        (["send", "complete"], 512, "ufs-sectors"),
    ] {
        let command = |it: &Line, stage: &str| {
            let code = if it.letter == "R" { "0x28" } else { "0x2a" };
            let fields = format!(
                "tag: 1, DB: 0x2, size: {}, IS: 0, LBA: {}, opcode: {code}",
                it.length,
                it.offset / unit
            );
            format!(
                "db-31 ( 31) [000] d..2 {}: ufshcd_command: {stage}: 1d84000.ufshc: {fields}",
                it.seconds
            )
        };
        let folder = saved(
            &(scheduling.clone() + &lines(|it| stages.map(|stage| command(it, stage)).join("\n"))),
        );
        let stats = json_of(&mut in_folder(
            &folder,
            "replay trace --json --size 16M --log log",
        ));
        assert_eq!(
            (totals(&stats), stats["trace"]["format"].as_str().unwrap()),
            (RIGHT, format)
        );
        assert!(
            std::fs::read_to_string(folder.path().join("log"))
                .unwrap()
                .contains(",7426048,"),
            "{format}"
        );
    }
}

#[test]
fn a_discard_counts_in_full_where_the_trace_never_writes() {
    let folder = saved(&(blkparse(" + ") + "259,0 0 1 2.75 31 D D 9000000 + 4096 [db]\n"));
    assert_eq!(
        counter(
            &json_of(&mut in_folder(&folder, "replay trace --json")),
            "host.bytes_discarded"
        ),
        2 << 20
    );
}

#[test]
fn a_trace_whose_map_would_not_fit_in_memory_is_refused_with_its_need() {
    let writes: String = (0..300u64)
        .map(|index| format!("{index},W,{},{}\n", index << 30, 1 << 30))
        .collect();
    let folder = saved(&format!("time_ms,op,offset_bytes,size_bytes\n{writes}"));
    for (limit, command, purpose) in [
        (500, "replay", "mapping"),
        (500, "compare", "mapping"),
        (40, "replay", "packing"),
    ] {
        let mut limited = Command::new("prlimit");
        limited.args([
            &format!("--data={limit}000000"),
            env!("CARGO_BIN_EXE_vssd"),
            command,
            "trace",
        ]);
        let said = text(&exits(2, limited.current_dir(&folder)).stderr);
        assert!(
            said.contains(purpose) && said.contains("MiB of memory"),
            "{said}"
        );
    }
}

#[test]
fn under_the_tightest_limit_that_is_not_refused_a_replay_ends_well() {
    let writes: String = (0..20u64)
        .map(|index| format!("{index},W,{},{}\n", index << 30, 1 << 30))
        .collect();
    let folder = saved(&format!("time_ms,op,offset_bytes,size_bytes\n{writes}"));
    let code = |megabytes: u32| {
        let mut limited = Command::new("prlimit");
        limited.args([
            &format!("--data={megabytes}000000"),
            env!("CARGO_BIN_EXE_vssd"),
            "replay",
            "trace",
        ]);
        limited.current_dir(&folder).output().unwrap().status.code()
    };
    assert_eq!(
        (
            code(40),
            (40..).step_by(4).map(code).find(|&code| code != Some(2))
        ),
        (Some(2), Some(Some(0)))
    );
}

#[test]
fn no_message_carries_a_files_control_characters() {
    let folder = saved("vssd-recording 2\ndevice {\"buffer\":\"\\u001b[2Jx\"}\n1 flush\nend\n");
    std::fs::write(
        folder.path().join("profile"),
        "size = \x1b]0;title\x07\r1\n",
    )
    .unwrap();
    std::fs::create_dir(folder.path().join("all")).unwrap();
    std::fs::write(
        folder.path().join("all/\x1b[2J"),
        "0,1,512,w,0\n0,1,512,w,1\n0,\u{9b}2J,512,w,2\n",
    )
    .unwrap();
    for words in [
        "replay trace",
        "replay trace --profile profile",
        "replay all",
    ] {
        let said = text(&in_folder(&folder, words).output().unwrap().stderr);
        assert!(
            said.contains("error") && !said.contains(|it: char| it.is_control() && it != '\n'),
            "{said:?}"
        );
    }
}

#[test]
fn another_simulators_configuration_is_named_as_such() {
    for (content, simulator) in [
        (
            "<?xml version=\"1.0\"?>\n<Execution_Parameter_Set>\n</Execution_Parameter_Set>\n",
            "of MQSim",
        ),
        (
            "# A drive\n[pal]\nChannel = 8\nPageAllocation = CWDP\n",
            "of SimpleSSD",
        ),
        ("[ftl]\nMappingMode = 0\n", "of SimpleSSD"),
    ] {
        fails_saying(
            2,
            simulator,
            &mut in_folder(saved(content).path(), "replay - --profile trace"),
        );
    }
}
