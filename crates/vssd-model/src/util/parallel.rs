//! Independent jobs on several cores. A crate for this would add a pool of threads to every program that uses the model.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

const MOST_THREADS: usize = 4;

/// The outcomes in the order of the jobs.
pub(crate) fn map<Job: Sync, Outcome: Send + Sync>(
    jobs: &[Job],
    work: impl Fn(&Job) -> Outcome + Sync,
) -> Vec<Outcome> {
    let (next, outcomes) = (
        AtomicUsize::new(0),
        Vec::from_iter(jobs.iter().map(|_| OnceLock::new())),
    );
    let take_jobs = || {
        let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for place in places.take_while(|&place| place < jobs.len()) {
            outcomes[place].get_or_init(|| work(&jobs[place]));
        }
    };
    let threads = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(MOST_THREADS);
    std::thread::scope(|scope| {
        // If no other thread starts, this one does it all.
        (1..threads).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, take_jobs)));
        take_jobs();
    });
    outcomes
        .into_iter()
        .filter_map(OnceLock::into_inner)
        .collect()
}
