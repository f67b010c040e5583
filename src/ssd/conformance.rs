//! Every registered combination against a plain byte array, on a full device at the least spare allowed.

use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::testing::config;
use super::{Data, Op, Request, Ssd};
use crate::config::{Config, Registry};
use crate::ftl::Tag;

/// The third and fourth end in a short block, and in a short page. The last two pack units into their pages.
const GEOMETRIES: [&str; 6] = [
    "size=48K nand.page_size=512 nand.pages_per_block=4 buffer.size=5K ftl.log_blocks=2 ftl.map_cache=64",
    "size=96K nand.page_size=2K nand.pages_per_block=8 buffer.size=2K ftl.log_blocks=5 ftl.map_cache=8",
    "size=296K nand.page_size=4K nand.pages_per_block=3 buffer.size=64K ftl.log_blocks=3 nand.channels=2",
    "size=509K nand.page_size=16K nand.pages_per_block=4 buffer.size=96K ftl.log_blocks=4 ftl.map_cache=32",
    "size=256K nand.page_size=2K ftl.mapping_unit=512 nand.pages_per_block=9 buffer.size=8K ftl.log_blocks=3 ftl.map_cache=2K",
    "size=250K nand.page_size=1K ftl.mapping_unit=512 nand.pages_per_block=3 nand.channels=3 nand.planes=2 \
        nand.multi_plane=true nand.erase_unit=superblock buffer.size=20K ftl.log_blocks=2 ftl.map_cache=2K gc.paced=true",
];

const OPTIONS: [&str; 13] = [
    "buffer.protected=true buffer.exclusive=true",
    "buffer.protected=false",
    "buffer.cache_reads=true",
    "buffer.max_age=3ms",
    "buffer.padding=false",
    "ssd.subpaging=true",
    "gc.idle_after=1ms gc.idle_target=100",
    "gc.wear_levelling=static gc.wear_spread=1",
    "gc.threshold=11",
    "gc.paced=true nand.suspend=true",
    "gc.paced=true nand.bits_per_cell=2 slc.static=3 slc.dynamic=50 slc.fold_after=1ms",
    "gc.keep_intrapage=false",
    "ftl.set_data_blocks=3 ftl.set_log_blocks=2",
];

pub fn combinations() -> Vec<String> {
    Registry::default().families().iter().fold(vec![String::new()], |so_far, family| {
        let extend = |start: &String| {
            family.members.iter().map(|member| format!("{start} {}={}", family.name, member.name)).collect::<Vec<_>>()
        };
        so_far.iter().flat_map(extend).collect()
    })
}

/// Follows the advice of the error for too little spare. None if the combination makes no sense.
pub fn with_least_spare(config: Config) -> Option<Config> {
    let refusal = Ssd::new(&config.clone().set("nand.spare", 0)).err().unwrap().to_string();
    let advice = refusal.split_once("--set nand.spare=")?.1.split(' ').next().unwrap();
    // The advice is rounded up, which on a tiny device must not pass for the least.
    let config = config.set("nand.spare", advice.parse::<f64>().unwrap() - 0.01);
    match Ssd::new(&config) {
        Ok(_) => Some(config),
        Err(refusal) => {
            assert!(refusal.to_string().contains("needs a buffer"), "{refusal}");
            None
        }
    }
}

fn exercise(config: &Config, random: &mut Xoshiro256PlusPlus, steps: usize) -> Result<(), String> {
    let mut ssd = Ssd::new(config).unwrap();
    let (size, page) = (ssd.size() as usize, ssd.geometry().page_size as usize);
    let block = ssd.geometry().block_size() as usize;
    let mut model = vec![0; size];
    random.fill_bytes(&mut model);
    let mut now = ssd.write(0, 0, &model).map_err(|error| error.to_string())?;
    let mut scratch = vec![0; size];
    for step in 0.. {
        if step >= steps && ssd.victims() >= 10 {
            break;
        }
        assert!(step < 100 * steps, "GC never ran");
        let (unit, most) =
            [(512, 3 * page), (page, page), (page, 2 * block), (block, block)][random.random_range(0..4)];
        let reach = if random.random_bool(0.5) { size } else { size / 4 };
        let start = random.random_range(0..reach) / unit * unit;
        let end = (start + random.random_range(1..=most / unit) * unit).min(size);
        let request = |op| Request::new(now, op, start as u64, (end - start) as u64);
        let outcome = match random.random_range(0..100) {
            0..65 => {
                // Some writes change little or nothing, for subpaging.
                let changed = if random.random_bool(0.8) { end } else { random.random_range(start..=end) };
                random.fill_bytes(&mut model[start..changed]);
                let tag = Tag { metadata: random.random_bool(0.1), file: random.random_range(0..3) };
                ssd.submit(
                    &Request { tag, write_through: random.random_bool(0.02), ..request(Op::Write) },
                    Data::From(&mut &model[start..end]),
                )
            }
            65..90 => {
                let outcome = ssd.read(now, start as u64, &mut scratch[start..end]);
                if outcome.is_ok() && scratch[start..end] != model[start..end] {
                    return Err(format!("step {step} read wrong data at {start}..{end}"));
                }
                outcome
            }
            90..93 => ssd.flush(now),
            93..96 => {
                let (first, last) = (start.next_multiple_of(page), if end == size { end } else { end / page * page });
                model[first.min(last)..last].fill(0);
                ssd.submit(&request(Op::Discard), Data::None)
            }
            96..99 => {
                model[start..end].fill(0);
                ssd.submit(&request(if random.random() { Op::WriteZeroes } else { Op::FillZeroes }), Data::None)
            }
            _ => ssd.clean_everything().and_then(|()| ssd.audit()).map(|()| now),
        };
        let finish = outcome.map_err(|error| format!("step {step}: {error}"))?;
        assert!(finish >= now);
        now = finish + random.random_range(0..2_000_000);
    }
    ssd.drain()
        .and_then(|()| ssd.read(now, 0, &mut scratch))
        .and_then(|_| ssd.audit())
        .map_err(|error| error.to_string())?;
    match ssd.stats() {
        _ if scratch != model => Err("the disk differs at the end".into()),
        stats if stats.buffer.dirty_pages > 0 => Err("draining left dirty pages".into()),
        _ => Ok(()),
    }
}

/// `VSSD_SEED` tries other sequences.
pub fn seed() -> u64 {
    std::env::var("VSSD_SEED").map_or(1, |seed| seed.parse().unwrap())
}

fn check_every_combination(describe: impl Fn(&str, &mut Xoshiro256PlusPlus) -> Option<Config> + Sync) {
    let combinations = combinations();
    let cases: Vec<String> = GEOMETRIES
        .iter()
        .flat_map(|geometry| combinations.iter().map(move |policies| format!("{geometry}{policies}")))
        .collect();
    let ran = cases.par_iter().enumerate().filter_map(|(index, case)| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed() << 32 | index as u64);
        let config = describe(case, &mut random)?;
        let outcome = exercise(&config, &mut random, 400);
        outcome.unwrap_or_else(|fault| {
            panic!("seed {}: {fault}\n{}", seed(), config.resolve().unwrap().settings.to_json())
        });
        Some(())
    });
    assert!(ran.count() > cases.len() / 2, "most combinations must make sense");
}

#[test]
fn every_combination_keeps_its_data_at_the_least_spare() {
    check_every_combination(|case, _| with_least_spare(config(case)));
}

#[test]
fn every_combination_keeps_its_data_under_any_options_and_with_several_lanes() {
    check_every_combination(|case, random| {
        let options: Vec<&str> = OPTIONS.into_iter().filter(|_| random.random_bool(0.4)).collect();
        let merge = random.random_bool(0.5) && !case.contains("buffer=none");
        let config = config(&format!("{case} {} gc.buffer_merge={merge}", options.join(" ")));
        let least = with_least_spare(config)?;
        let spare: f64 = least.given("nand.spare").unwrap().parse().unwrap();
        // Eight times the least affords two lanes, and five times lets paced GC keep blocks in hand.
        Some(match random.random_range(0..10) {
            0..3 if !case.contains("erase_unit") => {
                least.set("nand.spare", spare * 8.0).set("nand.dies_per_channel", 2)
            }
            3..6 => least.set("nand.spare", spare * 5.0),
            _ => least,
        })
    });
}
