//! Traces in many files, and traces that strain the host's memory.

use super::*;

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
        let mut replay = limited(
            &folder,
            "--data=24000000",
            &format!("replay {archive} --json"),
        );
        assert_eq!(counter(&json_of(&mut replay), "host.reads"), 1_000_000);
    }
    fails_saying(
        1,
        "beyond the limit of 1M plus 200 times",
        &mut in_folder(&folder, "replay bomb --expansion-limit 1M"),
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
        let mut run = limited(
            &folder,
            &format!("--data={limit}000000"),
            &format!("{command} trace"),
        );
        let said = text(&exits(2, &mut run).stderr);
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
        let mut replay = limited(
            &folder,
            &format!("--data={megabytes}000000"),
            "replay trace",
        );
        replay.output().unwrap().status.code()
    };
    assert_eq!(
        (
            code(40),
            (40..).step_by(4).map(code).find(|&code| code != Some(2))
        ),
        (Some(2), Some(Some(0)))
    );
}
