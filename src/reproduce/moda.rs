//! Baek et al. (2007), Table 1 and Figures 7 and 9.

use anyhow::Result;

use super::lab::*;
use crate::nand::Payload;
use crate::ssd::{Data, Op, Request, Ssd};
use crate::stats::Stats;
use crate::workload::{Fit, Replay, ReplayOptions};

const PLACEMENTS: [&str; 3] = ["sequential", "dac", "moda"];
/// The recorded filesystem takes the disk's first 16 MiB, and resting data lies behind it.
const FILESYSTEM: u64 = 16 << 20;

fn postmark(placement: &str, utilization: f64) -> Result<Stats> {
    let (trace, options) = (recording("postmark-sync")?, ReplayOptions::default());
    let config = device("moda", &format!("size=58M placement={placement}"))?;
    let mut ssd = Ssd::with_payload(&config, Payload::Nothing)?;
    ssd.submit(
        &Request::new(0, Op::Write, FILESYSTEM, (ssd.size() as f64 * utilization) as u64 / 512 * 512),
        Data::None,
    )?;
    ssd.reset_counters();
    Replay::new(&trace, &config, &options, &Fit::new(&trace, &[&config], false)?)?.run_on(ssd, None, &|_| ())
}

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    let (mut against_sequential, mut against_dac, mut uniformity, mut predictions) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for utilization in [0.0, 0.3, 0.5, 0.7] {
        let results = each(PLACEMENTS, |placement| postmark(placement, utilization))?;
        let [sequential, dac, moda] = results.each_ref().map(|stats| stats.cleaning.actual.time_s);
        against_sequential.push(change(sequential, moda));
        against_dac.push(change(dac, moda));
        uniformity.push(change(results[0].flash.uniformity, results[2].flash.uniformity));
        predictions.push(change(sequential, results[0].cleaning.predicted.time_s));
        if utilization == 0.5 {
            lab.show("postmark-sync", PLACEMENTS, &results);
        }
    }
    lab.falls(
        "cleaning time after Postmark, MODA against sequential at 0, 30, 50 and 70% utilization",
        "-20% to -30%",
        &against_sequential,
    );
    lab.falls("the same against DAC", "lower", &against_dac);
    lab.rises("uniformity, MODA against sequential", "higher", &uniformity);
    lab.note(
        "predicted against true cleaning time, sequential",
        "-19% (Postmark)",
        percents(&predictions),
        predictions.iter().all(|change| change.abs() < 25.0),
    );
    Ok(())
}
