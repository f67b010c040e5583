//! A data sheet's rating: what the real drive takes under a standard workload, and the endurance that makes it so.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::history::least_where;
use super::{Effort, History, MOST_PAGES_OF_A_TWIN, Miniature, Step, Subject, Trial, flawless};
use crate::config::{Config, keys, real_capacity};
use crate::device::{Device, Io, Op};
use crate::error::{ConfigError, refuse};
use crate::ftl::wear_spread;
use crate::ftl::zoned::layout::ZONED;
use crate::jesd219;
use crate::nand::keys::{CAPACITY, ENDURANCE, USED};
use crate::units::{exact_size, parse_rating};

const SEQUENTIAL_REQUEST: u64 = 128 << 10;
/// No flash is rated for fewer erases, or for more.
const PLAUSIBLE: std::ops::RangeInclusive<f64> = 10.0..=10_000_000.0;

fn workload(is_sequential: bool, size: u64) -> impl Iterator<Item = Step> + Clone {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut offsets = (0..size).step_by(SEQUENTIAL_REQUEST as usize).cycle();
    std::iter::from_fn(move || {
        let bytes = match is_sequential {
            true => offsets
                .next()
                .map(|offset| offset..size.min(offset + SEQUENTIAL_REQUEST))?,
            false => jesd219::write(size, &mut random),
        };
        Some(Step::of(
            &Io::new(Op::Write, bytes.start, bytes.end - bytes.start),
            0,
        ))
    })
}

/// The real drive when new, and how a copy of it wears under the rating's workload.
fn trial(config: &Config) -> Result<(Subject, History), ConfigError> {
    let settings = config.resolve()?.settings;
    let (capacity, is_sequential) = (
        real_capacity(&settings),
        settings.get(keys::RATED_FOR) == "sequential",
    );
    if settings.get(ZONED)
        || config.foresight.is_some()
        || settings.get(CAPACITY) < jesd219::LEAST_SIZE
    {
        refuse!(
            "a rating's workload cannot run on zones, under foresight, or on under 2M; use --set nand.endurance=ERASES"
        );
    }
    let mut config = flawless(config)
        .set(USED.text(), 0)
        .set(keys::FILL.text(), 100);
    config.ages_later = false;

    let (real, times) = super::at_capacity(&config, capacity)?;
    let model = Device::blank(&config)?;
    let is_small = model.geometry().logical_pages <= MOST_PAGES_OF_A_TWIN;
    let (copy, effort) = match Miniature::of(&real, Effort::ALL_OVER) {
        _ if is_small && model.stands_for(capacity) => (config, Effort::TWIN),
        Some(miniature) => (miniature.config(miniature.least_pages())?, Effort::ALL_OVER),
        None => {
            let most = u64::from(MOST_PAGES_OF_A_TWIN) * u64::from(real.geometry().page_size);
            (
                config.set(CAPACITY.text(), most.min(real.geometry().size)),
                Effort::ALL_OVER,
            )
        }
    };
    let trial = Trial::new(&copy)?;
    let (subject, work) = (
        Subject::of(&real).times(times),
        workload(is_sequential, trial.copy.info().size),
    );
    match trial.wear(work, &subject, effort)? {
        Some(history) => Ok((subject, history)),
        None => refuse!(
            "this drive's buffer absorbs the rating's workload; use --set nand.endurance=ERASES"
        ),
    }
}

/// The bytes that the real drive takes under the workload of `rated_for`, with the endurance that it has.
pub fn rating_of(config: &Config) -> Result<f64, ConfigError> {
    trial(config).map(|(subject, history)| history.life(&subject))
}

/// The same drive, with the endurance that `rated` asks for, if it does.
pub fn rated(config: &Config) -> Result<Config, ConfigError> {
    let Some(rating) = config
        .given(keys::RATED.text())
        .filter(|_| config.awaits_rating())
    else {
        return Ok(config.clone());
    };
    let settings = config.resolve()?.settings;
    let bytes = parse_rating(rating).map_err(ConfigError)? as f64;
    let solve = |config: &Config| {
        let (subject, history) = trial(config)?;
        let endurance = least_where(|endurance| {
            history.life(&Subject {
                endurance,
                ..subject
            }) >= bytes
        });
        if !PLAUSIBLE.contains(&endurance) {
            refuse!(
                "--rated {rating} on a drive of {} would mean {endurance:.0} erases of each block, which no flash is rated for; \
                 check its unit, and give the drive's --capacity",
                exact_size(real_capacity(&settings) >> 20 << 20)
            );
        }
        Ok(config.clone().set(ENDURANCE.text(), endurance.round()))
    };

    // The spread of wear levelling may follow the endurance.
    let solved = solve(config)?;
    match wear_spread(&solved.resolve()?.settings) == wear_spread(&settings) {
        true => Ok(solved),
        false => solve(&solved),
    }
}
