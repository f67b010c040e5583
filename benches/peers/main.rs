//! vssd beside its peers, as ratios from one run. Arguments pick sections: socket, replay, scaling, footprint.

#[path = "../../tests/common/mod.rs"]
mod common;
mod replay;
mod socket;

/// Runs the two sides in turn, so that a busy moment hits both, and returns each one's median.
fn paired(mut ours: impl FnMut() -> f64, mut theirs: impl FnMut() -> f64) -> (f64, f64) {
    let (ours, theirs): (Vec<f64>, Vec<f64>) = (0..5).map(|_| (ours(), theirs())).unzip();
    (median(ours), median(theirs))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn row(work: &str, measured: &str, target: &str, met: bool) {
    println!("| {work} | {measured} | {target} | {} |", if met { "met" } else { "**missed**" });
}

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("| work | measured | target | |\n|---|---|---|---|");
    let sections: [(&str, fn()); 4] = [
        ("socket", socket::run),
        ("replay", replay::beside_mqsim),
        ("scaling", replay::scaling),
        ("footprint", replay::footprint),
    ];
    sections
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
}
