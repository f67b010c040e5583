use std::collections::HashSet;

use super::history::Loss;
use super::*;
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
struct Run(Journal, Ssd, u64);

impl Run {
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

    fn history(mut self, promise: Promise) -> History {
        self.0.command = 1..self.2 + 9;
        History::new(self.0, promise)
    }
}

fn disk(history: &History, cut: &Cut, blocks: u64) -> Vec<u8> {
    let mut ssd = drive();
    history.rebuild(cut, &mut ssd.device).unwrap();
    ssd.device.peek(0..blocks * BLOCK).unwrap()
}

fn failure() -> Failure {
    Failure {
        cause: String::new(),
        said: String::new(),
    }
}

#[test]
fn a_write_is_safe_only_once_the_drive_has_promised_it() {
    let at_risk = |promise, time| {
        let mut run = Run::new();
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
        run.history(promise).at_risk(time)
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
        let mut run = Run::new();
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
        let history = run.history(promise);
        let cuts = choose_cuts(&history, 30, seed, Tearing::new(512, false));
        assert!(cuts.len() == 30 && cuts.is_sorted_by_key(|cut| cut.time));
        cuts.iter().any(|cut| {
            let disk = disk(&history, cut, 11);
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
    let mut run = Run::new();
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
    let history = run.history(Promise::Flushed);
    let seams = |tearing| {
        let disks = choose_cuts(&history, 100, 1, tearing)
            .into_iter()
            .map(|cut| disk(&history, &cut, 3));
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
        let mut search = Search::new(vec![
            Cut {
                time: 1,
                lost: Vec::new(),
            },
            Cut { time: 2, lost },
        ]);
        let entries = |cut: &Cut| cut.lost.iter().map(|loss| loss.entry).collect::<Vec<_>>();
        while let Some(cut) = search.next_cut() {
            search.record(
                (cut.time == 2 && needed.iter().all(|entry| entries(&cut).contains(entry)))
                    .then(failure),
            );
        }
        let finding = search.finding.unwrap();
        assert_eq!(
            (search.passed, entries(&finding.cut), finding.is_least),
            (1, needed, true)
        );
    }
}
