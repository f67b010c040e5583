//! What the tracers of operating systems print.

use super::*;
use crate::common::guest::guest;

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
        assert_eq!(
            row(&stats, "programs", "dd")["bytes_written"],
            84 << 10,
            "{file}"
        );
    }
}

fn kernel_line(it: &Line, later_us: u64, event: &str, device: &str, shift: u64) -> String {
    let time = it.us + later_us;
    let place = format!("{} + {}", it.offset / 512 + shift, it.length / 512);
    format!(
        "db-31 [000] ..... {}.{:06}: block_{event}: {device} {} {place} [db]",
        time / 1_000_000,
        time % 1_000_000,
        it.letter
    )
}

#[test]
fn a_write_is_of_the_program_that_has_queued_it_whoever_issues_it() {
    let content = "\
        8,0 0 1 0.001 31 Q W 0 + 8 [g++]\n\
        8,0 0 2 0.002 32 Q W 8 + 16 [Web [2] Content]\n\
        8,0 0 3 0.003 40 D W 0 + 24 [kworker/0:1H]\n\
        8,0 0 4 0.004 41 Q W 64 + 32 [kworker/u8:2]\n\
        8,0 0 5 0.005 41 D W 64 + 32 [kworker/u8:2]\n";
    let folder = saved(content);
    let stats = json_of(&mut in_folder(&folder, "replay trace --json --no-lifetime"));
    for (program, sectors) in [("g++", 8), ("Web [2] Content", 16), ("kworker", 32)] {
        assert_eq!(
            row(&stats, "programs", program)["bytes_written"],
            sectors * 512
        );
    }
    assert!(stats["host"]["writes"] == 2 && stats["host"]["file_tagged_writes"] == 0);
    let said = text(&exits(0, &mut in_folder(&folder, "replay trace --no-lifetime")).stdout);
    assert!(
        said.contains("\nprogram ") && !said.contains("\nfile "),
        "{said}"
    );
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
