//! The whole `vssd` program with one more buffer policy.

use std::collections::{BTreeMap, HashMap};
use std::process::ExitCode;

use vssd::{Access, BufferPolicy, LogicalPage, Registry, Setting, Settings};

const SETTINGS: &[Setting] = &[Setting::count(
    "buffer.chances",
    1,
    100,
    "1",
    "evictions that a reused page survives",
)];

/// FIFO in which a page that was used again goes round once more.
#[derive(Default)]
struct SecondChance {
    chances: u32,
    next_turn: u64,
    queue: BTreeMap<u64, LogicalPage>,
    /// Each page's turn in the queue, and the chances that it has left.
    pages: HashMap<LogicalPage, (u64, u32)>,
}

impl SecondChance {
    fn enqueue(&mut self, page: LogicalPage, chances: u32) {
        self.next_turn += 1;
        self.queue.insert(self.next_turn, page);
        self.pages.insert(page, (self.next_turn, chances));
    }
}

impl BufferPolicy for SecondChance {
    fn inserted(&mut self, page: LogicalPage, _: Access) {
        self.enqueue(page, 0);
    }

    fn touched(&mut self, page: LogicalPage, _: Access) {
        self.pages
            .entry(page)
            .and_modify(|(_, chances)| *chances = self.chances);
    }

    fn removed(&mut self, page: LogicalPage) {
        if let Some((turn, _)) = self.pages.remove(&page) {
            self.queue.remove(&turn);
        }
    }

    fn victim(&mut self) -> Option<LogicalPage> {
        loop {
            let page = *self.queue.first_key_value()?.1;
            let Some(chances) = self.pages[&page].1.checked_sub(1) else {
                return Some(page);
            };
            self.queue.pop_first();
            self.enqueue(page, chances);
        }
    }
}

fn build(settings: &Settings) -> Box<dyn BufferPolicy> {
    Box::new(SecondChance {
        chances: settings.count("buffer.chances"),
        ..SecondChance::default()
    })
}

fn main() -> ExitCode {
    vssd::main(Registry::default().with_buffer(
        "second-chance",
        "FIFO that spares reused pages",
        SETTINGS,
        build,
    ))
}
