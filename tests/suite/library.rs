//! A study from outside the crate: traces, typed counters, and policies that see what the built-in ones see.

use std::ops::Range;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use vssd::*;

use crate::common::guest::fio;
use crate::common::*;

fn ring(words: &str) -> Command {
    let mut command = Command::new(example("ring_ftl"));
    command
        .args(words.split_whitespace())
        .stdin(std::process::Stdio::null());
    command
}

fn recording() -> Trace {
    Trace::open(in_project("tests/fixtures/release-2.zst")).unwrap()
}

#[test]
fn the_library_replays_to_the_counters_that_the_program_prints() {
    let path = in_project("traces/sqlite-ext4.zst");
    let trace = Trace::open(&path).unwrap();
    let mut options = ReplayOptions::default();
    (options.repeat, options.depth) = (2, Some(4));
    let stats = trace
        .replay(&Config::default().set("buffer", "fab"), &options)
        .unwrap();

    let printed = json_of(vssd("replay --json --buffer fab --repeat 2 --depth 4").arg(&path));
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&stats.to_json()).unwrap(),
        printed
    );
    assert_eq!(
        [
            trace.requests(),
            stats.host.writes,
            stats.nand.by_cause.gc.page_programs,
            stats.latency.write.count
        ],
        [
            "trace.requests",
            "host.writes",
            "gc.copied_pages",
            "latency.write.count"
        ]
        .map(|key| counter(&printed, key))
    );
}

#[test]
fn a_trace_takes_the_programs_options_and_bad_ones_are_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "w;8;16\nnonsense;1\nr;8;8\n").unwrap();
    let open = |change: fn(&mut TraceOptions)| {
        let mut options = TraceOptions::default();
        options.columns = Some("op,offset:sectors,length:sectors".into());
        change(&mut options);
        Trace::open_with(&[file.path()], &options).map_err(|error| error.to_string())
    };
    assert!(open(|_| ()).err().unwrap().contains("line 2"));
    assert!(
        open(|options| options.columns = Some("colour".into()))
            .err()
            .unwrap()
            .contains("colour")
    );
    assert!(
        open(|options| (options.columns, options.format) = (None, Some("x".into())))
            .err()
            .unwrap()
            .contains("`x`")
    );

    let trace = open(|options| options.skip_bad_lines = true).unwrap();
    let mut options = ReplayOptions::default();
    let host = trace.replay(&Config::default(), &options).unwrap().host;
    assert_eq!((host.bytes_written, host.bytes_read), (8192, 4096));
    options.depth = Some(0);
    assert!(
        trace
            .replay(&Config::default(), &options)
            .unwrap_err()
            .to_string()
            .contains("depth")
    );
}

#[test]
fn a_placement_from_outside_sees_tags_and_can_ask_for_foresight() {
    static TAGGED: AtomicU64 = AtomicU64::new(0);
    static FORESEEN: AtomicU64 = AtomicU64::new(0);
    struct Watching(Option<Arc<Foresight>>);
    impl Placement for Watching {
        fn streams(&self) -> usize {
            1
        }
        fn requested(&mut self, pages: Range<LogicalPage>, tag: Tag) {
            TAGGED.fetch_add(u64::from(tag.metadata) + 10 * u64::from(tag.file), Relaxed);
            FORESEEN.fetch_add(
                self.0.as_ref().unwrap().write(pages.start).unwrap(),
                Relaxed,
            );
        }
        fn written(&mut self, _: LogicalPage) -> usize {
            0
        }
        fn relocated(&mut self, _: LogicalPage) -> usize {
            0
        }
        fn foresee(&mut self, foresight: Arc<Foresight>) {
            self.0 = Some(foresight);
        }
    }
    let registry =
        Registry::default().with_placement("mine", "", &[], |_| Box::new(Watching(None)));
    let config = Config::new(registry.needing("mine", &[Need::Foresight])).set("placement", "mine");
    assert!(
        Ssd::new(&config)
            .err()
            .unwrap()
            .to_string()
            .contains("`mine` must see the whole trace")
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    let lines = "vssd-recording 2\n1 write 0 4096 metadata\n2 write 4096 4096 file=9\n3 write 0 4096\nend\n";
    std::fs::write(&file, lines).unwrap();
    Trace::open(&file)
        .unwrap()
        .replay(&config, &ReplayOptions::default())
        .unwrap();
    // The writes die at the third, and at the second and the first of the next pass.
    assert_eq!(
        (TAGGED.load(Relaxed), FORESEEN.load(Relaxed)),
        (91, 2 + 4 + 3)
    );
}

#[test]
fn a_victim_rule_from_outside_can_be_fifo_and_one_that_gains_nothing_gets_an_error() {
    struct Oldest;
    impl VictimRule for Oldest {
        fn choose(&self, candidates: &Candidates<'_>) -> Option<BlockState> {
            candidates.oldest_first().next()
        }
    }
    struct Fullest;
    impl VictimRule for Fullest {
        fn choose(&self, candidates: &Candidates<'_>) -> Option<BlockState> {
            candidates.emptiest_first().last()
        }
    }
    let registry = Registry::default()
        .with_victim_rule("oldest", "", &[], |_| Box::new(Oldest))
        .with_victim_rule("fullest", "", &[], |_| Box::new(Fullest));
    let copies = |rule: &str| {
        let stats = recording().replay(
            &Config::new(registry.clone()).set("gc", rule),
            &ReplayOptions::default(),
        );
        stats
            .map(|stats| stats.gc.copied_pages)
            .map_err(|error| error.to_string())
    };
    assert!(copies("oldest") == copies("fifo") && copies("oldest") != copies("greedy"));
    assert!(copies("fullest").unwrap_err().contains("no garbage"));
}

/// Appends for ever, and rewrites its one map page with each write.
struct Append {
    next: u32,
    flaw: u32,
}

impl CustomFtl for Append {
    fn write(&mut self, flash: &mut FlashArray<'_, '_>, data: PageData) -> Result<(), DeviceError> {
        let map = flash.read_map_page(0)?;
        for data in [map, data]
            .into_iter()
            .take(if self.flaw == 1 { 1 } else { 2 })
        {
            flash.program(self.next / 64, self.next % 64, data)?;
            self.next += u32::from(self.flaw != 2);
        }
        if self.flaw == 3 {
            flash.erase(0)
        } else {
            Ok(())
        }
    }

    fn look_up(
        &mut self,
        flash: &mut FlashArray<'_, '_>,
        _: LogicalPage,
    ) -> Result<(), DeviceError> {
        flash.read_map_page(0).map(drop)
    }

    fn recover(&mut self, _: &mut FlashArray<'_, '_>) -> Result<(), DeviceError> {
        Ok(())
    }

    fn map_pages(&self) -> u32 {
        1
    }
}

fn appending(flaw: u32) -> Config {
    const FLAW: &[Setting] = &[Setting::count("ftl.flaw", 0, 3, "0", "")];
    let registry = Registry::default().with_ftl("append", "", FLAW, |settings| {
        Ok(Box::new(Append {
            next: 0,
            flaw: settings.count("ftl.flaw"),
        }))
    });
    Config::new(registry)
        .set("ftl", "append")
        .set("ftl.flaw", flaw)
        .set("buffer", "none")
}

#[test]
fn an_ftl_from_outside_pays_for_its_map_and_cannot_break_the_rules_of_flash() {
    let (mut ssd, mut page) = (Ssd::new(&appending(0)).unwrap(), [0; 4096]);
    let written = ssd.write(0, 0, &[7; 8192]).unwrap();
    let read = ssd.read(written + 1_000_000, 4096, &mut page).unwrap() - written - 1_000_000;
    let causes = ssd.stats().nand.by_cause.clone();
    assert_eq!(
        (
            causes.mapping.page_programs,
            causes.mapping.page_reads,
            causes.host.page_programs
        ),
        (2, 2, 2)
    );
    assert!(
        page == [7; 4096] && read / 1000 == 107,
        "two reads of 50 µs, not {read} ns"
    );

    for (flaw, rule) in [
        (1, "did not program logical page 0"),
        (2, "not erased"),
        (3, "2 valid pages"),
    ] {
        let error = Ssd::new(&appending(flaw))
            .unwrap()
            .write(0, 0, &page)
            .unwrap_err()
            .to_string();
        assert!(error.contains(rule), "{error}");
    }
    assert!(
        check_policies(&appending(0))
            .unwrap_err()
            .to_string()
            .contains("does not exist"),
        "it never cleans"
    );
}

#[test]
fn the_ring_passes_the_checks_wears_evenly_and_refuses_policies_that_it_would_ignore() {
    exits(0, &mut ring("check"));

    let trace = in_project("tests/fixtures/release-2.zst");
    let rows = json_of(ring("compare --json --verify --repeat 8 --ftl page,ring").arg(&trace));
    let spread = |row: usize| {
        counter(&rows[row], "wear.max_erases") - counter(&rows[row], "wear.min_erases")
    };
    assert!(
        spread(1) <= 1 && spread(0) > 1,
        "{} against {}",
        spread(1),
        spread(0)
    );

    let summary = text(&exits(0, ring("replay --ftl ring").arg(&trace)).stdout);
    assert!(
        summary.contains("ring FTL with its own GC") && !summary.contains("greedy"),
        "{summary}"
    );
    fails_saying(
        2,
        "chooses its own victims",
        ring("replay --ftl ring --gc fifo").arg(&trace),
    );
    fails_saying(
        2,
        "cannot work",
        ring("replay --ftl ring --placement forecast").arg(&trace),
    );
    fails_saying(
        2,
        "the ring needs 2",
        ring("replay --ftl ring --set nand.spare=0").arg(&trace),
    );
}

#[test]
fn the_ring_serves_a_verifying_fio_and_its_image_opens_again() {
    let folder = tempfile::tempdir().unwrap();
    let job = fio("--filename=$VSSD_DISK --size=16M");
    let mut run = ring(
        "run --timeout 300 --ftl ring --size 32M --prefill --image ssd --stats stats.json -- sh -ec",
    );
    exits(
        0,
        run.arg(format!("{job}; sha1sum <$VSSD_DISK"))
            .current_dir(&folder)
            .stdout(std::fs::File::create(folder.path().join("said")).unwrap()),
    );
    let stats = read_json(&folder.path().join("stats.json"));
    assert!(
        counter(&stats, "gc.copied_pages") > 1000 && counter(&stats, "host.bytes_read") > 48 << 20
    );

    exits(0, ring("image export ssd raw").current_dir(&folder));
    let sum = exits(
        0,
        Command::new("sha1sum").stdin(std::fs::File::open(folder.path().join("raw")).unwrap()),
    )
    .stdout;
    assert!(
        std::fs::read(folder.path().join("said"))
            .unwrap()
            .ends_with(&sum)
    );
    fails_saying(
        2,
        "unknown ftl `ring`",
        &mut in_folder(&folder, "image check ssd"),
    );
}
