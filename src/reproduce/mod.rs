//! The papers' main experiments, each on its own device, with the paper's figure beside ours.

mod ba_gc;
mod bplru;
mod fab;
mod lab;
mod moda;
mod swap_energy;

use anyhow::Result;

use lab::Lab;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Paper {
    Fab,
    Bplru,
    BaGc,
    Moda,
    SwapEnergy,
}

#[derive(Debug, serde::Serialize)]
pub(crate) struct Finding {
    pub paper: Paper,
    pub experiment: String,
    pub published: String,
    pub ours: String,
    /// Whether the direction or the ranking is the paper's. It says nothing of the size.
    pub agrees: bool,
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
