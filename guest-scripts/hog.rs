//! A memory hog for swap experiments. It checks every word of every page that it gets back.

use std::process::ExitCode;

use clap::Parser;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

const WORDS: usize = 512;

/// Fills memory, touches random pages, and checks them all.
#[derive(Parser)]
struct Args {
    /// Memory to use, in MiB
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    mib: u32,
    /// Pages to touch after filling
    #[arg(long, default_value_t = 50_000)]
    touches: u64,
    /// The Zipf exponent of the choice of page; 0 is uniform
    #[arg(long, default_value_t = 0.0)]
    skew: f64,
    /// The percentage of touches that write
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(0..=100))]
    writes: u32,
    /// Fork after filling, so that two processes share the swapped pages and then diverge
    #[arg(long)]
    fork: bool,
    /// Give this many neighbouring pages the same content at first, and let KSM merge them
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    copies: u32,
    /// The seed of the random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[repr(align(4096))]
struct Page([u64; WORDS]);

fn content(page: usize, version: u32) -> impl Iterator<Item = u64> {
    let first = ((page as u64) << 32 | u64::from(version))
        .wrapping_add(1)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (0..WORDS as u64).map(move |word| first ^ word)
}

fn fill(page: &mut Page, number: usize, version: u32) {
    page.0
        .iter_mut()
        .zip(content(number, version))
        .for_each(|(word, value)| *word = value);
}

fn check(page: &Page, number: usize, version: u32) -> Result<(), String> {
    match std::hint::black_box(page)
        .0
        .iter()
        .copied()
        .eq(content(number, version))
    {
        true => Ok(()),
        false => Err(format!("page {number} came back wrong")),
    }
}

fn churn(args: &Args, pages: &mut [Page], seed: u64) -> Result<(), String> {
    let mut versions: Vec<u32> = vec![0; pages.len()];
    let original = |number: usize| number / args.copies as usize;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let rank =
        Zipf::new(pages.len() as f64, args.skew).map_err(|error| format!("--skew: {error}"))?;
    for _ in 0..args.touches {
        // The large prime scatters the popular pages over the memory.
        let number = random.sample(rank) as usize * 2_654_435_761 % pages.len();
        check(&pages[number], original(number), versions[number])?;
        if random.random_ratio(args.writes, 100) {
            versions[number] += 1;
            fill(&mut pages[number], original(number), versions[number]);
        }
    }
    pages
        .iter()
        .enumerate()
        .try_for_each(|(number, page)| check(page, original(number), versions[number]))
}

fn run(args: &Args) -> Result<(), String> {
    // SAFETY: this option takes no pointer, and merging changes no content.
    let allow_merging =
        || unsafe { libc::prctl(libc::PR_SET_MEMORY_MERGE, 1u64, 0u64, 0u64, 0u64) };
    if args.copies > 1 && allow_merging() != 0 {
        return Err("--copies needs a kernel with KSM".into());
    }
    let mut pages: Vec<Page> = Vec::new();
    pages.extend((0..args.mib as usize * 256).map(|number| {
        let mut page = Page([0; WORDS]);
        fill(&mut page, number / args.copies as usize, 0);
        page
    }));
    // SAFETY: this program has one thread, so the child inherits no held lock.
    let forked = args.fork.then(|| unsafe { fork() }).transpose();
    match forked.map_err(|error| format!("cannot fork: {error}"))? {
        Some(ForkResult::Child) => return churn(args, &mut pages, !args.seed),
        Some(ForkResult::Parent { child }) => {
            churn(args, &mut pages, args.seed)?;
            if waitpid(child, None) != Ok(WaitStatus::Exited(child, 0)) {
                return Err("the child failed".into());
            }
        }
        None => churn(args, &mut pages, args.seed)?,
    }
    println!("hog: all {} pages checked", pages.len());
    Ok(())
}

fn main() -> ExitCode {
    run(&Args::parse())
        .map(|()| ExitCode::SUCCESS)
        .unwrap_or_else(|error| {
            eprintln!("hog: {error}");
            ExitCode::FAILURE
        })
}
