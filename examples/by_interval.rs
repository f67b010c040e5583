//! The whole `vssd` program with one more placement, and a victim rule to go with it.

use std::collections::HashMap;
use std::process::ExitCode;

use vssd::{BlockState, Config, LogicalPage, Placement, Registry, Settings, VictimRule};

/// A page is hot if its last version lived for less than half a drive write. GC's survivors have a third stream.
struct ByInterval {
    now: u64,
    limit: u64,
    last_written: HashMap<LogicalPage, u64>,
}

impl Placement for ByInterval {
    fn streams(&self) -> usize {
        3
    }

    fn written(&mut self, page: LogicalPage) -> usize {
        self.now += 1;
        let is_hot = self
            .last_written
            .insert(page, self.now)
            .is_some_and(|last| self.now - last < self.limit);
        usize::from(!is_hot)
    }

    fn relocated(&mut self, _: LogicalPage) -> usize {
        2
    }
}

struct OldAndEmpty;

impl VictimRule for OldAndEmpty {
    fn cost(&self, block: &BlockState) -> f64 {
        block.utilization / (1.0 - block.utilization) / (block.unchanged_for + 1) as f64
    }
}

fn build(settings: &Settings) -> Box<dyn Placement> {
    let pages = settings.size("size") / settings.size("nand.page_size");
    Box::new(ByInterval {
        now: 0,
        limit: pages / 2,
        last_written: HashMap::new(),
    })
}

fn main() -> Result<ExitCode, vssd::DeviceError> {
    let registry = Registry::default()
        .with_placement(
            "by-interval",
            "hot pages, cold pages and survivors",
            &[],
            build,
        )
        .with_victim_rule("by-interval", "old and empty blocks first", &[], |_| {
            Box::new(OldAndEmpty)
        });
    if std::env::args().nth(1).as_deref() == Some("check") {
        return vssd::check_policies(&Config::new(registry).set("placement", "by-interval"))
            .map(|()| ExitCode::SUCCESS);
    }
    Ok(vssd::main(registry))
}
