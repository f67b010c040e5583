//! What Linux's tracers print beside plain reads and writes: zones, losses, and other events.

use super::*;

fn ftrace(event: &str, place: impl Fn(&Line) -> (&'static str, u64)) -> String {
    lines(|it| {
        let ((letters, offset), length) = (place(it), it.length);
        let (sector, count) = (offset / 512, length / 512);
        format!(
            " db-7 [000] ..... {}: {event}: 8,0 {letters} {length} () {sector} + {count} none,0,0 [db]",
            it.seconds
        )
    })
}

fn issues() -> String {
    ftrace("block_rq_issue", |it| (it.letter, it.offset))
}

/// All writes name the start of one zone.
fn appends(letters: &'static str) -> String {
    ftrace("block_rq_issue", |it| {
        if it.letter == "W" {
            (letters, 64 << 20)
        } else {
            ("R", it.offset)
        }
    })
}

fn stats_of(content: &str, flags: &str) -> Value {
    json_of(&mut in_folder(
        saved(content).path(),
        &format!("replay trace --json {flags}"),
    ))
}

#[test]
fn appends_are_writes_that_follow_each_other_until_their_zone_is_reset() {
    for (letters, flags) in [("ZAS", ""), ("NS", "--unnamed appends")] {
        let stats = stats_of(&appends(letters), flags);
        assert_eq!(
            (totals(&stats), counter(&stats, "bytes_programmed")),
            (RIGHT, RIGHT.0[3])
        );
    }
    assert!(refusal(&appends("NS"), "").contains("--unnamed appends or --unnamed zeroes"));
    assert_eq!(
        counter(
            &stats_of(&appends("NS"), "--unnamed zeroes"),
            "host.bytes_zeroed"
        ),
        RIGHT.0[3]
    );
    let zeroes = ftrace("block_rq_issue", |it| ("N", it.offset));
    assert_eq!(counter(&stats_of(&zeroes, ""), "host.write_zeroes"), 12);

    let event = |name: &str, letters: &str, count: u32| {
        format!(
            " db-7 [000] ..... 3.0: block_rq_{name}: 8,0 {letters} 0 () 131072 + {count} [db]\n"
        )
    };
    let again = [("issue", "ZA", 8), ("requeue", "ZA", 8), ("issue", "ZA", 8)]
        .map(|(name, letters, count)| event(name, letters, count));
    for reset in ["ZR", "ZRA"] {
        let content =
            appends("ZA") + &event("issue", "ZF", 0) + &event("issue", reset, 0) + &again.concat();
        let stats = stats_of(&content, "");
        assert_eq!(
            ["host.writes", "host.bytes_discarded", "flash.valid_pages"]
                .map(|name| counter(&stats, name)),
            [9, RIGHT.0[3], 1]
        );
    }
    assert!(refusal(&appends("XS"), "").contains("`XS` names no operation"));
}

#[test]
fn events_that_the_tracer_lost_are_told() {
    let overrun = format!(
        "# tracer: nop\n# entries-in-buffer/entries-written: 12/712   #P:2\n{}",
        issues()
    );
    let skipped = blkparse(" + ") + "Events (259,0): 12 entries\nSkips: 2 forward (700 -  98.3%)\n";
    for content in [overrun, skipped] {
        let stats = stats_of(&content, "");
        assert_eq!(
            (totals(&stats), counter(&stats, "trace.lost_events")),
            (RIGHT, 700)
        );
        let summary = exits(0, &mut in_folder(saved(&content).path(), "replay trace")).stdout;
        assert!(text(&summary).contains("700 events were lost"));
    }
    for sign in [
        "CPU:1 [LOST 700 EVENTS]",
        "CPU:0 [EVENTS DROPPED]",
        "Possibly lost 700 samples",
    ] {
        for content in [
            format!("{sign}\n{}", issues()),
            format!("{}{sign}\n", issues()),
        ] {
            assert!(
                refusal(&content, "").contains("says that events were lost"),
                "{content}"
            );
            assert_eq!(read(&content, "--skip-bad-lines"), RIGHT);
        }
    }

    let folder = tempfile::tempdir().unwrap();
    let words = [0x6561_7407, 0, 0, 0, 0, 0, 4096, 1 << 17 | 7, 0, 0, 2, 0u32];
    std::fs::write(folder.path().join("sda.blktrace.0"), "").unwrap();
    std::fs::write(
        folder.path().join("sda.blktrace.2"),
        words.map(u32::to_le_bytes).concat(),
    )
    .unwrap();
    let summary = text(&exits(0, &mut in_folder(&folder, "replay sda")).stdout);
    assert!(summary.contains("sda.blktrace.1 is missing"), "{summary}");
}

#[test]
fn block_io_start_counts_where_nothing_better_is_traced() {
    let starts = ftrace("block_io_start", |it| (it.letter, it.offset));
    assert_eq!(read(&starts, ""), RIGHT);
    assert_eq!(read(&(starts + &issues()), ""), RIGHT);
}

#[test]
fn biosnoop_is_read_whatever_its_commands_are_called() {
    for (command, more) in [("db", ""), ("Web Content 2", "R    0.02"), ("?", "")] {
        let rows = lines(|it| {
            format!(
                "{} {command:14} 412 sda {} {} {} {more} 0.61",
                it.seconds,
                it.letter,
                it.offset / 512,
                it.length
            )
        });
        let content = format!(
            "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n{rows}2.750000 jbd2 9 sda R 18446744073709551615 0 0.40\n"
        );
        let stats = stats_of(&content, "");
        assert_eq!(
            (totals(&stats), counter(&stats, "host.flushes")),
            (RIGHT, 1)
        );
    }
}
