use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rand::{RngExt, SeedableRng};

use super::choosing::{Chooser, Points, choose};
use super::disks::Disks;
use super::history::{Cut, History, Loss, Promise};
use super::losses::{Loser, Pattern, Random, Tearing};
use super::runs::{Run, Trial, Way};
use super::shrinking::shrink;
use super::steps::shape;
use vssd_model::config::Config;
use vssd_model::device::{Data, Op};
use vssd_model::ssd::Ssd;
use vssd_model::stats::owners::owner;
use vssd_serve::live::journal::Journal;
use vssd_trace::workload::Request;

const BLOCK: u64 = 4096;

fn drive() -> Ssd {
    Ssd::new(&Config::default().set("size", "16M")).unwrap()
}

/// A run in which a request comes every 10 ns.
struct Recording(Journal, Ssd, u64);

impl Recording {
    fn new() -> Self {
        Self(Journal::new().unwrap(), drive(), 0)
    }

    fn send(&mut self, request: Request, byte: u8, takes: u64) {
        self.1
            .io(0, request.io(), Data::From(&mut std::io::repeat(byte)))
            .unwrap();
        self.2 += 10;
        self.0
            .add_request(self.2, Some(self.2 + takes), request, &self.1);
    }

    fn write(&mut self, block: u64, byte: u8) {
        self.send(Request::new(0, Op::Write, block * BLOCK, BLOCK), byte, 5);
    }

    fn flush(&mut self) {
        self.send(Request::new(0, Op::Flush, 0, 0), 0, 5);
    }

    fn finish(mut self, promise: Promise) -> Arc<Run> {
        (self.0.command, self.0.settled) = (1..self.2 + 9, self.2 + 9);
        let disks = Disks::new(History::new(self.0, promise), None).unwrap();
        Run::new(Way::default(), disks, Some(0)).into()
    }
}

fn disk(run: &Run, cut: &Cut, blocks: u64) -> Vec<u8> {
    let mut ssd = drive();
    run.disks.rebuild(cut, &mut ssd.device).unwrap();
    ssd.device.peek(0..blocks * BLOCK).unwrap()
}

fn chooser(points: Points, seed: u64, tearing: Tearing) -> Chooser {
    Chooser {
        points,
        seed,
        tearing,
        is_own_check: false,
        starts_blank: true,
    }
}

fn choose_cuts(run: &Arc<Run>, count: usize, seed: u64, tearing: Tearing) -> Vec<Cut> {
    let choice = choose(
        std::slice::from_ref(run),
        chooser(Points::Count(count), seed, tearing),
    );
    choice.trials.into_iter().map(|trial| trial.cut).collect()
}

#[test]
fn a_write_is_safe_only_once_the_drive_has_promised_it() {
    let at_risk = |promise, time| {
        let mut run = Recording::new();
        run.write(0, 1);
        run.send(Request::new(0, Op::Write, BLOCK, BLOCK), 1, 25);
        run.send(
            Request {
                write_through: true,
                ..Request::new(0, Op::Write, 2 * BLOCK, BLOCK)
            },
            1,
            5,
        );
        run.flush();
        run.flush();
        run.finish(promise).history().at_risk(time)
    };
    assert_eq!(at_risk(Promise::Flushed, 34), [0, 1, 2]);
    assert_eq!(at_risk(Promise::Flushed, 44), [0, 1]);
    assert_eq!(
        at_risk(Promise::Flushed, 45),
        [1],
        "it was still in flight when the first flush came"
    );
    assert!(at_risk(Promise::Flushed, 55).is_empty());
    assert_eq!(at_risk(Promise::Answered, 34), [1, 2]);
    assert!(at_risk(Promise::Answered, 45).is_empty());
    assert_eq!(at_risk(Promise::Nothing, 55), [0, 1, 2]);
}

#[test]
fn under_any_seed_a_header_without_its_record_is_found_unless_a_flush_or_the_drive_orders_them() {
    let finds = |has_barrier: bool, promise, seed| {
        let mut run = Recording::new();
        // A long start without flushes must not take all the cuts.
        (0..300).for_each(|_| run.write(20, 1));
        run.flush();
        for record in 1..=10 {
            run.write(record.into(), record);
            if has_barrier {
                run.flush();
            }
            run.write(0, record);
            run.flush();
        }
        let run = run.finish(promise);
        let cuts = choose_cuts(&run, 30, seed, Tearing::new(512, false));
        assert!(cuts.len() == 30 && cuts.is_sorted_by_key(|cut| cut.time));
        cuts.iter().any(|cut| {
            let disk = disk(&run, cut, 11);
            disk[0] > 0 && disk[usize::from(disk[0]) * 4096..][..4096] != [disk[0]; 4096]
        })
    };
    for seed in 0..25 {
        assert!(finds(false, Promise::Flushed, seed), "seed {seed}");
        assert!(
            !finds(true, Promise::Flushed, seed) && !finds(false, Promise::Answered, seed),
            "seed {seed}"
        );
    }
}

#[test]
fn a_files_data_tears_at_any_sector_and_a_filesystems_own_blocks_stay_whole() {
    let mut run = Recording::new();
    run.1
        .attribution()
        .unwrap()
        .label(0, BLOCK, owner::FIRST_FILE);
    run.1
        .attribution()
        .unwrap()
        .label(BLOCK, 2 * BLOCK, owner::METADATA);
    run.send(Request::new(0, Op::Write, 0, 3 * BLOCK), 7, 5);
    run.flush();
    let run = run.finish(Promise::Flushed);
    let seams = |tearing| {
        let disks = choose_cuts(&run, 100, 1, tearing)
            .into_iter()
            .map(|cut| disk(&run, &cut, 3));
        let seams = disks.flat_map(|disk| {
            (1..24).filter(move |sector| disk[sector * 512] != disk[sector * 512 - 1])
        });
        seams.collect::<HashSet<usize>>()
    };
    assert_eq!(
        seams(Tearing::new(512, true)),
        (1..=8).chain([16]).collect()
    );
    assert_eq!(seams(Tearing::new(512, false)), (1..24).collect());
    assert_eq!(seams(Tearing::new(4096, false)), [8, 16].into());
}

#[test]
fn a_failure_shrinks_to_the_writes_that_it_needs() {
    for needed in [vec![], vec![0], vec![499], vec![3, 4], vec![17, 250, 498]] {
        let lost = (0..500)
            .map(|entry| Loss {
                entry,
                bytes: Vec::new(),
            })
            .collect();
        let entries = |cut: &Cut| Vec::from_iter(cut.lost.iter().map(|loss| loss.entry));
        let fails = |cut: &Cut| Ok(needed.iter().all(|entry| entries(cut).contains(entry)));
        let (cut, is_least) = shrink(Cut { time: 1, lost }, fails).unwrap();
        assert_eq!((entries(&cut), is_least), (needed, true));
    }
}

#[test]
fn disks_have_the_same_fingerprint_just_if_they_are_equal() {
    let mut run = Recording::new();
    let mut random = Random::seed_from_u64(1);
    for _ in 0..12 {
        let (block, blocks) = (random.random_range(0..3), random.random_range(1..3));
        let request = Request::new(0, Op::Write, block * BLOCK, blocks * BLOCK);
        run.send(request, random.random_range(1..3), 5);
    }
    let run = run.finish(Promise::Flushed);
    let (mut by_fingerprint, mut by_bytes) = (HashMap::new(), HashMap::new());
    for _ in 0..200 {
        let mut loser = Loser {
            history: run.history(),
            tearing: Tearing::new(2048, false),
            random: &mut random,
        };
        let cut = loser.cut(run.journal().command.end, Pattern::Some);
        let (fingerprint, bytes) = (run.disks.fingerprint(&cut), disk(&run, &cut, 4));
        assert!(*by_fingerprint.entry(fingerprint).or_insert(bytes.clone()) == bytes);
        assert_eq!(*by_bytes.entry(bytes).or_insert(fingerprint), fingerprint);
    }
    assert!((10..190).contains(&by_bytes.len()), "{}", by_bytes.len());
}

#[test]
fn all_points_cover_every_flush_and_no_disk_twice() {
    let mut run = Recording::new();
    for block in 0..50 {
        run.write(block, 1);
        run.flush();
    }
    let run = run.finish(Promise::Flushed);
    let all = chooser(Points::All, 1, Tearing::new(4096, false));
    let trials = choose(std::slice::from_ref(&run), all).trials;
    let written = |it: &Trial| {
        disk(&run, &it.cut, 50)
            .iter()
            .filter(|&&byte| byte == 1)
            .count()
            / 4096
    };
    let mut blocks = Vec::from_iter(trials.iter().map(written));
    blocks.sort_unstable();
    assert_eq!(blocks, Vec::from_iter(0..=50));
}

#[test]
fn numbered_names_look_alike_and_others_do_not() {
    let shapes = [
        "/file7",
        "/file12",
        "/o/3f/9a8b7c",
        "/o/ab/00ffee",
        "/conf",
        "/data",
    ]
    .map(shape);
    assert_eq!(
        shapes,
        ["/file#", "/file#", "/o/#/#", "/o/#/#", "/conf", "/data"]
    );
}
