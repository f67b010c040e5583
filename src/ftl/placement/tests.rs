use rand::{RngExt, SeedableRng};

use super::moda::{COLD, HOT, SYSTEM, UNCLASSIFIED};
use super::*;
use crate::settings::find_row;
use crate::ssd::testing::device;

fn placement(name: &str, more: &str) -> Box<dyn Placer> {
    let ssd = device(&format!("placement={name} {more}"));
    (find_row(POLICIES, "placement", name).unwrap().build)(ssd.settings(), ssd.geometry())
}

fn write(placement: &mut dyn Placer, page: u32, file: u16) -> usize {
    placement.requested(LogicalPage(page).aligned_run(1), Tag { metadata: false, file, stream: 0 });
    placement.written(LogicalPage(page))
}

#[test]
fn hot_cold_promotes_a_rewritten_candidate_and_demotes_the_oldest_hot_page() {
    let mut placement = placement("hot-cold", "placement.hot_share=0.8");
    assert_eq!([1, 1, 2, 2, 3, 3].map(|page| write(&mut *placement, page, 0)), [0, 1, 0, 1, 0, 1]);
    assert_eq!([1, 2, 3].map(|page| placement.relocated(LogicalPage(page))), [0, 1, 1]);
}

#[test]
fn dac_climbs_with_writes_and_sinks_with_cleaning() {
    let mut placement = placement("dac", "");
    assert_eq!([1; 5].map(|page| write(&mut *placement, page, 0)), [0, 1, 2, 3, 3]);
    assert_eq!([1; 4].map(|page| placement.relocated(LogicalPage(page))), [2, 1, 0, 0]);
}

/// Section 5 of Baek et al.: two queues and a lifetime of 100 modifications.
#[test]
fn a_moda_file_is_hot_at_its_third_modification_and_cools_a_queue_each_lifetime() {
    let mut moda = placement("moda", "");
    assert_eq!([10, 50, 90].map(|page| write(&mut *moda, page, 7)), [UNCLASSIFIED, UNCLASSIFIED, HOT]);
    for (others, class) in [(99, HOT), (1, UNCLASSIFIED), (199, UNCLASSIFIED), (1, COLD)] {
        for _ in 0..others {
            write(&mut *moda, 200, 8);
        }
        assert_eq!(moda.relocated(LogicalPage(10)), class);
    }
}

#[test]
fn moda_judges_untagged_writes_by_extent_and_a_sequential_run_as_one() {
    let mut moda = placement("moda", "placement.extent=8K");
    assert_eq!([1, 9, 5].map(|page| write(&mut *moda, page, 0))[2], HOT);
    assert_eq!([16, 17, 18, 19].map(|page| write(&mut *moda, page, 0)), [UNCLASSIFIED; 4]);
    moda.requested(LogicalPage(1).aligned_run(1), Tag { metadata: true, file: 0, stream: 0 });
    assert_eq!(moda.written(LogicalPage(1)), SYSTEM);
}

#[test]
fn metadata_gets_blocks_of_its_own_through_a_buffer() {
    let mut ssd = device("placement=moda buffer=lru");
    (0..4).for_each(|page| ssd.put_tagged(page, Tag { metadata: page % 2 == 0, file: 1, stream: 0 }));
    ssd.drain().unwrap();
    assert_eq!(ssd.block_of(0), ssd.block_of(2));
    assert_ne!(ssd.block_of(0), ssd.block_of(1));
}

#[test]
fn every_separation_copies_less_than_sequential_under_skew() {
    let copies = |name: &str| {
        let mut ssd =
            device(&format!("size=4M nand.pages_per_block=32 prefill=true placement={name} placement.extent=32K"));
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        ssd.put((0..60_000).map(|step| random.random_range(0..if step % 10 == 0 { 8192 } else { 400 })));
        ssd.stats().gc.copied_pages
    };
    for name in ["hot-cold", "dac", "moda"] {
        assert!(
            copies(name) < copies("sequential") * 3 / 4,
            "{name}: {} against {}",
            copies(name),
            copies("sequential")
        );
    }
}
