//! The papers' main experiments, each on its own device, with the paper's figure beside ours.

mod ba_gc;
mod bplru;
mod fab;
mod finding;
mod hotcache;
mod lab;
mod moda;
mod recordings;
pub(crate) mod report;
mod swap_energy;
mod today;

use anyhow::Result;

pub(crate) use finding::{Finding, Verdict};
pub(crate) use lab::{Lab, percent};
pub(crate) use today::table as on_a_present_day_drive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Paper {
    Fab,
    Bplru,
    BaGc,
    Moda,
    SwapEnergy,
}

impl Paper {
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self)
            .map(|paper| paper.get_name().to_owned())
            .unwrap_or_default()
    }
}

pub(crate) fn run(paper: Paper) -> Result<Lab> {
    let mut lab = Lab::new(paper);
    match paper {
        Paper::Fab => fab::run(&mut lab),
        Paper::Bplru => bplru::run(&mut lab),
        Paper::BaGc => ba_gc::run(&mut lab),
        Paper::Moda => moda::run(&mut lab),
        Paper::SwapEnergy => swap_energy::run(&mut lab),
    }?;
    Ok(lab)
}
