//! Power cuts, faults and damaged images.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use rayon::prelude::*;

use super::Admin;
use super::testing::{config, device};
use crate::checking::conformance::seed;
use crate::checking::cuts::{Client, SECTORS, at_every_operation};
use crate::checking::with_least_spare;
use crate::config::Config;
use crate::error::DeviceError;
use crate::nand::Operation;
use crate::nand::image::Storage;
use crate::ssd::Ssd;

fn devices() -> Vec<Config> {
    crate::checking::conformance::keep_freed_memory();
    let buffers = [
        "none",
        "lru",
        "bplru",
        "three-region gc=buffer-aware",
        "hotcache-tf gc.buffer_merge=true",
        "fab buffer.protected=true",
    ];
    let ftls = [
        "page",
        "page placement=dac gc=fifo",
        "dftl",
        "bast",
        "fast",
        "superblock",
    ];
    let mut all = Vec::new();
    for (index, (ftl, buffer)) in ftls
        .iter()
        .flat_map(|ftl| buffers.iter().map(move |buffer| (ftl, buffer)))
        .enumerate()
    {
        let more = [
            "",
            "gc.wear_levelling=static gc.wear_spread=1",
            "gc.idle_after=1ns",
            "",
            "faults.program_failure=150",
        ][index % 5];
        let base = "size=48K nand.page_size=1K buffer.size=6K ftl.log_blocks=3 ftl.map_cache=256";
        all.push(
            with_least_spare(config(&format!(
                "{base} ftl={ftl} buffer={buffer} {more} faults.reserve=100"
            )))
            .unwrap(),
        );
    }
    all.push(config(
        "size=48K nand.page_size=512 nand.channels=2 nand.spare=70 buffer=lru buffer.size=2K",
    ));
    let packed = "size=48K ftl.mapping_unit=512 gc.paced=true buffer.size=3K faults.reserve=100 nand.page_size=1K nand.pages_per_block=6";
    let cached = "nand.bits_per_cell=3 slc.static=5 slc.dynamic=40";
    let striped = "nand.pages_per_block=2 nand.channels=2 nand.planes=2 nand.multi_plane=true nand.erase_unit=superblock";
    for more in [
        "nand.spare=130".into(),
        "nand.spare=90 buffer=lru buffer.protected=true faults.program_failure=100".into(),
        "nand.spare=110 nand.pages_per_block=4 nand.page_size=512 buffer=lru gc.wear_levelling=static gc.wear_spread=1"
            .into(),
        format!("nand.spare=120 {cached} slc.fold_after=1ns buffer=lru"),
        format!("nand.spare=110 {cached} {striped} buffer=lru buffer.protected=true"),
    ] {
        all.push(config(&format!("{packed} {more}")));
    }
    for more in [
        cached,
        striped,
        "placement=hot-cold gc.paced=false",
        "ftl=dftl buffer=three-region gc=buffer-aware",
    ] {
        all.push(with_least_spare(config(&format!("{packed} {more}"))).unwrap());
    }
    all
}

impl Client {
    #[track_caller]
    fn check(&mut self, ssd: &mut Ssd, context: &dyn Fn() -> String) {
        self.verify(ssd)
            .unwrap_or_else(|error| panic!("{error}: {}", context()));
    }
}

#[test]
fn a_cut_at_every_flash_operation_and_a_second_during_recovery_lose_nothing_flushed() {
    let cuts_in_recovery = |config: &Config| {
        let coverage = at_every_operation(config, seed()).unwrap();
        assert!(
            coverage.victims > 3 && coverage.cuts >= 100,
            "{}",
            config.to_json(0)
        );
        coverage.cuts_in_recovery
    };
    assert!(devices().par_iter().map(cuts_in_recovery).sum::<u64>() > 1000);
}

#[test]
fn cut_after_cut_on_one_full_device_never_uses_up_its_space() {
    devices().par_iter().for_each(|config| {
        let mut ssd = Ssd::new(&config.clone().set("faults.program_failure", 0)).unwrap();
        let mut host = Client::new(seed());
        for round in 0..1500 {
            ssd.admin(Admin::CutPower(host.random.random_range(1..40)))
                .unwrap();
            assert!(matches!(
                host.steps(&mut ssd, 10_000),
                Err(DeviceError::PowerCut)
            ));
            ssd.admin(Admin::PowerOn).unwrap();
            host.check(&mut ssd, &|| {
                format!("round {round} of {}", config.to_json(0))
            });
        }
    });
}

#[test]
fn a_drive_that_ignores_flushes_loses_its_buffer_and_a_protected_one_loses_nothing() {
    for (settings, kept) in [
        ("", 1),
        ("faults.ignore_flushes=true", 0),
        ("faults.ignore_flushes=true buffer.protected=true", 1),
    ] {
        let mut ssd = device(&format!("buffer=lru {settings}"));
        ssd.write(0, 0, &[1; 512])
            .and_then(|_| ssd.flush(0))
            .unwrap();
        ssd.admin(Admin::CutPower(0)).unwrap();
        assert!(matches!(ssd.flush(0), Err(DeviceError::PowerCut)));
        let mut bytes = [9; 512];
        ssd.admin(Admin::PowerOn)
            .and_then(|()| ssd.read(0, 0, &mut bytes))
            .unwrap();
        assert_eq!(bytes, [kept; 512], "{settings}");
    }
}

#[test]
fn an_unreadable_page_stays_an_error_through_gc_until_each_sector_is_written() {
    for settings in [
        "",
        "buffer=fab",
        "buffer=bplru ftl=bast",
        "buffer=hotcache-tf ssd.subpaging=true",
    ] {
        let mut ssd = device(&format!("nand.page_size=1K prefill=true {settings}"));
        let unreadable = |ssd: &mut Ssd| {
            [0, 512].map(|offset| {
                matches!(
                    ssd.read(0, offset, &mut [0; 512]),
                    Err(DeviceError::Unreadable { .. })
                )
            })
        };
        ssd.admin(Admin::Fail(Operation::Read)).unwrap();
        assert_eq!(unreadable(&mut ssd), [true, true]);
        for (offset, expected) in [
            (1024, [true, true]),
            (0, [false, true]),
            (512, [false, false]),
        ] {
            ssd.write(0, offset, &[0; 512])
                .and_then(|_| ssd.drain())
                .and_then(|()| ssd.admin(Admin::CleanEverything))
                .unwrap();
            assert_eq!(unreadable(&mut ssd), expected, "{settings}");
        }
    }
}

#[test]
fn failed_blocks_are_retired_with_their_data_until_the_drive_is_read_only() {
    for faults in [
        "faults.program_failure=300",
        "faults.erase_failure=50",
        "faults.wear_out=true nand.endurance=20 faults.bad_blocks=10",
    ] {
        let mut ssd = device(&format!("size=48K faults.reserve=25 {faults}"));
        let mut host = Client::new(seed());
        assert!(
            matches!(host.steps(&mut ssd, 100_000), Err(DeviceError::ReadOnly)),
            "{faults}"
        );
        assert!(ssd.stats().faults.retired_blocks > 8 && ssd.flush(0).is_ok());
        host.check(&mut ssd, &|| faults.into());
    }
    let mut ssd = device("");
    ssd.put(0..3);
    ssd.admin(Admin::Fail(Operation::Program)).unwrap();
    ssd.put([3]);
    assert_eq!(ssd.operations(), [3, 4 + 1 + 3, 0]);
    assert!(
        (150..250).contains(
            &device("size=32M nand.spare=22 faults.bad_blocks=1")
                .stats()
                .faults
                .retired_blocks
        )
    );
}

/// A file that knows which of its writes a crash of the host could still undo.
#[derive(Default)]
struct Disk {
    now: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
    /// Makes a crashed copy just before each sync, when the most is at stake.
    crashes: Option<(Random, Vec<Vec<u8>>)>,
    full: bool,
}

fn put(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset + bytes.len()), 0);
    file[offset..][..bytes.len()].copy_from_slice(bytes);
}

impl Disk {
    /// Any subset of the unsynced sectors reaches the disk, in any order, or turns to garbage.
    fn crash(&mut self) {
        let Some((random, crashes)) = &mut self.crashes else {
            return;
        };
        let mut file = self.synced.clone();
        let mut sectors: Vec<(usize, &[u8])> = self
            .unsynced
            .iter()
            .flat_map(|(offset, bytes)| (*offset..).step_by(512).zip(bytes.chunks(512)))
            .collect();
        rand::seq::SliceRandom::shuffle(&mut sectors[..], random);
        for (offset, bytes) in sectors {
            match random.random_range(0..4) {
                0 => {}
                1 if offset > 0 => put(&mut file, offset, &vec![0xa5; bytes.len()]),
                _ => put(&mut file, offset, bytes),
            }
        }
        crashes.push(file);
    }
}

type SharedDisk = Arc<Mutex<Disk>>;

impl Storage for SharedDisk {
    fn length(&self) -> io::Result<u64> {
        Ok(self.lock().now.len() as u64)
    }

    fn read(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        io::Read::read_exact(
            &mut self.lock().now.get(offset as usize..).unwrap_or_default(),
            into,
        )
    }

    fn write(&mut self, from: &[u8], offset: u64) -> io::Result<()> {
        let mut disk = self.lock();
        if disk.full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        put(&mut disk.now, offset as usize, from);
        disk.unsynced.push((offset as usize, from.to_vec()));
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let disk = &mut *self.lock();
        disk.crash();
        disk.unsynced
            .drain(..)
            .for_each(|(offset, bytes)| put(&mut disk.synced, offset, &bytes));
        Ok(())
    }
}

#[test]
fn what_a_killed_server_left_unsynced_is_synced_before_anything_builds_on_it() {
    let disk = SharedDisk::default();
    let mut ssd = Ssd::create_in(&config(""), Box::new(disk.clone())).unwrap();
    ssd.put([0]);
    drop(ssd);
    let header = disk.lock().now[..512].to_vec();
    disk.lock().unsynced.push((0, header));
    let _reopened = Ssd::open_in(&Config::default(), Box::new(disk.clone())).unwrap();
    assert!(disk.lock().unsynced.is_empty());
}

fn reopen(file: Vec<u8>) -> std::result::Result<Ssd, super::image::OpenError> {
    Ssd::open_in(
        &Config::default().set("faults.program_failure", 0),
        Box::new(Arc::new(Mutex::new(Disk {
            now: file,
            ..Disk::default()
        }))),
    )
}

fn on_disk(config: &Config) -> (Ssd, SharedDisk) {
    let disk = SharedDisk::default();
    (
        Ssd::create_in(
            &config.clone().set("faults.program_failure", 0),
            Box::new(disk.clone()),
        )
        .unwrap(),
        disk,
    )
}

#[test]
fn dropped_and_reordered_file_writes_lose_nothing_flushed() {
    let with_and_without_a_tail = |config| [(config, true), (config, false)];
    devices()
        .par_iter()
        .flat_map(with_and_without_a_tail)
        .for_each(|(config, has_tail)| {
            let ((mut ssd, disk), mut host) = (on_disk(config), Client::new(seed()));
            if has_tail {
                ssd.admin(Admin::Connect(1)).unwrap();
            }
            disk.lock().crashes = Some((Random::seed_from_u64(seed()), Vec::new()));
            for step in 0..300 {
                // A crash during a request may keep what came before it, or any of the request's own effect.
                let mut during = host.clone();
                host.step(&mut ssd).unwrap();
                during
                    .allowed
                    .iter_mut()
                    .zip(&host.allowed)
                    .for_each(|(before, after)| before.extend(after));
                let take_crashes = || std::mem::take(&mut disk.lock().crashes.as_mut().unwrap().1);
                let within = take_crashes();
                disk.lock().crash();
                for (file, expected) in within
                    .into_iter()
                    .map(|file| (file, &during))
                    .chain(take_crashes().into_iter().map(|file| (file, &host)))
                {
                    let context = || format!("step {step} of {}", config.to_json(0));
                    let mut survivor =
                        reopen(file).unwrap_or_else(|error| panic!("{error}: {}", context()));
                    let mut host = expected.clone();
                    host.check(&mut survivor, &context);
                    host.steps(&mut survivor, 3).unwrap();
                }
            }
            ssd.drain().unwrap();
            let again = reopen(disk.lock().synced.clone()).unwrap().stats();
            assert_eq!(again.flash.valid_pages, ssd.stats().flash.valid_pages);
            assert!(
                again.wear.mean_erases >= ssd.stats().wear.mean_erases
                    && again.wear.mean_erases > 1.0
            );
        });
}

#[test]
fn a_kill_after_any_request_loses_nothing_and_nor_does_the_next_after_it() {
    devices().par_iter().for_each(|config| {
        let ((mut ssd, mut disk), mut host) = (on_disk(config), Client::new(seed()));
        let contents = |ssd: &Ssd| ssd.device.peek(0..ssd.size()).unwrap();
        ssd.admin(Admin::Connect(1)).unwrap();
        for step in 0..300 {
            host.step(&mut ssd).unwrap();
            let left = SharedDisk::default();
            left.lock().now = disk.lock().now.clone();
            let mut next = Ssd::open_in(&Config::default(), Box::new(left.clone())).unwrap();
            assert!(
                contents(&next) == contents(&ssd),
                "step {step} of {}",
                config.to_json(0)
            );
            if step % 7 == 0 {
                next.admin(Admin::Connect(1)).unwrap();
                (ssd, disk) = (next, left);
            }
        }
    });
}

#[test]
fn a_full_host_disk_fails_writes_and_flushes_and_the_drive_carries_on_once_there_is_room() {
    for config in devices() {
        let ((mut ssd, disk), mut host) = (on_disk(&config), Client::new(seed()));
        host.steps(&mut ssd, 50).unwrap();
        disk.lock().full = true;
        assert!(matches!(
            host.steps(&mut ssd, 1000),
            Err(DeviceError::Io(_))
        ));
        assert!(ssd.flush(0).is_err());
        host.clone()
            .check(&mut reopen(disk.lock().now.clone()).unwrap(), &|| {
                "the file while full".into()
            });
        host.check(&mut ssd, &|| "the device while full".into());
        disk.lock().full = false;
        host.steps(&mut ssd, 50)
            .and_then(|()| host.flush(&mut ssd))
            .unwrap();
        host.check(&mut reopen(disk.lock().synced.clone()).unwrap(), &|| {
            "with room again".into()
        });
    }
}

#[test]
fn a_damaged_image_is_refused_or_gives_errors_but_never_wrong_data() {
    let [refused, unreadable, intact] = devices()
        .par_iter()
        .map(|config| {
            let ((mut ssd, disk), mut host) = (on_disk(config), Client::new(seed()));
            host.steps(&mut ssd, 80)
                .and_then(|()| host.flush(&mut ssd))
                .unwrap();
            let mut outcomes = [0; 3];
            for round in 0..150 {
                let mut file = disk.lock().synced.clone();
                let at = host
                    .random
                    .random_range(0..[64, 4400, 12_000, file.len(), file.len()][round % 5]);
                if round % 7 == 0 {
                    file.truncate(at)
                } else {
                    file[at] ^= 1 << (round % 8)
                }
                // With checksums that fit, the reader's own checks are all that is left.
                let forged = round % 3 == 0 && forge_checksums(&mut file).is_some();
                let Ok(mut damaged) = reopen(file) else {
                    outcomes[0] += 1;
                    continue;
                };
                match damaged.read(0, 0, &mut vec![0; SECTORS * 512]) {
                    _ if forged => drop(host.clone().steps(&mut damaged, 20)),
                    Err(DeviceError::Unreadable { .. }) => outcomes[1] += 1,
                    _ => {
                        host.clone().check(&mut damaged, &|| format!("byte {at}"));
                        outcomes[2] += 1;
                    }
                }
            }
            outcomes
        })
        .reduce(|| [0; 3], |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2]]);
    assert!(
        refused > 100 && unreadable > 100 && intact > 100,
        "{refused} {unreadable} {intact}"
    );
}

/// Mends the checksums of the header and of a journal in the first area, as docs/tasks/images.md lays them out.
fn forge_checksums(file: &mut [u8]) -> Option<()> {
    let journal_bytes = u32::from_le_bytes(*file.get(32..)?.first_chunk()?) as usize;
    if *file.get(20)? == 0 {
        let checksum = crc32fast::hash(file.get(8192..8192 + journal_bytes)?);
        file[24..28].copy_from_slice(&checksum.to_le_bytes());
    }
    let checksum = crc32fast::hash(file.get(..512)?.get(..508)?);
    file[508..512].copy_from_slice(&checksum.to_le_bytes());
    Some(())
}
