//! The profiles' lifetimes beside their makers' ratings, and beside the wear of drives in the field.

use anyhow::Result;
use rayon::prelude::*;

use vssd_model::config::{Config, keys, real_capacity};
use vssd_model::device::rating_of;
use vssd_model::nand::keys::ENDURANCE;
use vssd_views::table::Table;
use vssd_views::text::count;

const TB: f64 = 1e12;
const DAYS_OF_A_WARRANTY: f64 = 5.0 * 365.0;

/// In TB, for each profile's own capacity. They were read second-hand.
const RATINGS: [(&str, u64); 7] = [
    ("micron-7450-max", 4380),
    ("micron-7450-pro", 1752),
    ("samsung-pm9a3", 1752),
    ("solidigm-d7-p5520", 3504),
    ("kioxia-cm7-r", 7008),
    ("wd-sn640", 1402),
    ("samsung-980-pro", 600),
];

/// A model, the profile nearest to it, how many drives, and the 10th, 50th and 90th percentile of their drive writes
/// to 100% used. Computed from the Linux Hardware project's EnterpriseDrive collection (CC BY 4.0, commit 66faf203c).
const FLEETS: [(&str, &str, u64, [u64; 3]); 8] = [
    (
        "Samsung PM9A3, 960 GB",
        "samsung-pm9a3",
        26,
        [5154, 5753, 6835],
    ),
    ("WD SN640, 960 GB", "wd-sn640", 132, [4892, 6979, 8117]),
    (
        "WD SN640, 960 GB, another variant",
        "wd-sn640",
        55,
        [3505, 3644, 6184],
    ),
    (
        "Micron 5300, 960 GB",
        "micron-7450-pro",
        115,
        [3043, 3638, 4226],
    ),
    (
        "Samsung 970 EVO Plus, 1 TB",
        "samsung-980-pro",
        37,
        [544, 918, 1475],
    ),
    (
        "Samsung 860 EVO, 1 TB",
        "samsung-980-pro",
        361,
        [218, 326, 836],
    ),
    (
        "Crucial MX500, 1 TB",
        "samsung-980-pro",
        285,
        [40, 149, 445],
    ),
    (
        "Kingston A400, 240 GB",
        "samsung-980-pro",
        61,
        [186, 276, 659],
    ),
];

pub const ASSUMPTIONS: &str = "Each profile's erases are assumed, and were fitted to neither table. So is the workload of a rating: \
    JESD219 for a datacentre drive, and sequential writes for the 980 PRO. A drive write is as many bytes as the drive holds. \
    The field's figures are from the Linux Hardware project's SMART reports (CC BY 4.0), of servers with unknown workloads, \
    so they can only check a range. Only the PM9A3 and the SN640 are their profiles' own drives. No card has either figure.";

struct Modelled {
    profile: &'static str,
    rated_tb: u64,
    capacity: f64,
    erases: u32,
    rated_for: String,
    /// The bytes that it takes, aged.
    jesd219: f64,
    sequential: f64,
}

fn modelled(&(profile, rated_tb): &(&'static str, u64)) -> Result<Modelled> {
    let config = Config::default()
        .profile(profile)?
        .set(keys::AGE.text(), true);
    let under = |workload: &str| rating_of(&config.clone().set(keys::RATED_FOR.text(), workload));
    let settings = config.resolve()?.settings;
    Ok(Modelled {
        profile,
        rated_tb,
        capacity: real_capacity(&settings) as f64,
        erases: settings.get(ENDURANCE),
        rated_for: settings.get(keys::RATED_FOR).into(),
        jesd219: under("jesd219")?,
        sequential: under("sequential")?,
    })
}

fn beside_its_rating(drive: &Modelled) -> Vec<String> {
    let bytes = if drive.rated_for == "jesd219" {
        drive.jesd219
    } else {
        drive.sequential
    };
    let rated = drive.rated_tb as f64 * TB;
    vec![
        drive.profile.into(),
        drive.rated_for.clone(),
        count(drive.erases.into()),
        format!("{:.1}", rated / drive.capacity / DAYS_OF_A_WARRANTY),
        count(drive.rated_tb),
        count((bytes / TB).round() as u64),
        format!("{:.2}", bytes / rated),
    ]
}

fn beside_its_fleets(drive: &Modelled) -> impl Iterator<Item = Vec<String>> {
    let [low, high] =
        [drive.jesd219, drive.sequential].map(|bytes| (bytes / drive.capacity).round() as u64);
    let fleets = FLEETS.iter().filter(|fleet| fleet.1 == drive.profile);
    fleets.map(move |&(model, profile, drives, percentiles)| {
        let place = match percentiles[1] {
            median if median < low => "below",
            median if median > high => "above",
            _ => "within",
        };
        let range = format!("{} to {}", count(low), count(high));
        vec![
            model.into(),
            profile.into(),
            count(drives),
            percentiles.map(count).join("; "),
            range,
            place.into(),
        ]
    })
}

/// The ratings and the fleets, of one profile or of all. A table without rows is left out.
pub fn tables(only: Option<&str>) -> Result<Vec<Table>> {
    let wanted = RATINGS
        .iter()
        .filter(|(profile, _)| only.is_none_or(|only| only == *profile));
    let drives: Vec<Modelled> = Vec::from_iter(wanted)
        .into_par_iter()
        .with_max_len(1)
        .map(modelled)
        .collect::<Result<_>>()?;
    let ratings = Table::new(
        [
            "drive",
            "rated for",
            "assumed erases",
            "drive writes a day for 5 years",
            "rated, TB",
            "vssd, TB",
            "vssd over rated",
        ],
        drives.iter().map(beside_its_rating),
    );
    let fleets = Table::new(
        [
            "in the field",
            "profile",
            "drives",
            "drive writes: 10th, 50th, 90th percentile",
            "vssd: JESD219 to sequential",
            "the median is",
        ],
        drives.iter().flat_map(beside_its_fleets),
    );
    let tables = [ratings, fleets]
        .into_iter()
        .filter(|table| !table.rows.is_empty());
    Ok(tables
        .map(|table| Table {
            text_columns: 2,
            ..table
        })
        .collect())
}
