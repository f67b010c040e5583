//! vssd beside the memory's limit and its peers, as ratios from one run.
//! Arguments pick sections: socket, image, punctuality, nvme, replay, scaling, footprint.

#[path = "../../tests/common/mod.rs"]
mod common;
mod load;
mod mqsim;
mod nvme;
mod replay;
mod rounds;
mod socket;

fn row(work: &str, measured: &str) {
    println!("| {work} | {measured} |");
}

fn main() {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    println!("| work | median (range) |\n|---|---|");
    let sections: [(&str, fn()); 7] = [
        ("socket", socket::in_memory),
        ("image", socket::on_an_image),
        ("punctuality", socket::punctuality),
        ("nvme", nvme::beside_qemu),
        ("replay", replay::beside_mqsim),
        ("scaling", replay::scaling),
        ("footprint", replay::footprint),
    ];
    sections
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
}
