//! Sizes, durations and energies as people write them.
//!
//! Images keep settings as they were typed, and the crates for sizes and durations refuse some of those, such as `.5G`.

use rust_decimal::Decimal;

use crate::address::Nanos;

const SIZE_UNITS: [&str; 6] = ["", "k", "m", "g", "t", "p"];
const TIME_UNITS: [(&str, u64); 7] = [
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("min", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
];
const ENERGY_UNITS: [(&str, u64); 5] = [
    ("J", 1_000_000_000_000),
    ("mJ", 1_000_000_000),
    ("uJ", 1_000_000),
    ("nJ", 1_000),
    ("pJ", 1),
];
const RATING_UNITS: [(&str, u64); 6] = [
    ("GB", 1_000_000_000),
    ("TB", 1_000_000_000_000),
    ("PB", 1_000_000_000_000_000),
    ("GiB", 1 << 30),
    ("TiB", 1 << 40),
    ("PiB", 1 << 50),
];

fn split(text: &str) -> (&str, String) {
    let text = text.trim();
    let unit = text
        .find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_')
        .unwrap_or(text.len());
    (
        &text[..unit],
        text[unit..].trim().to_lowercase().replace(['µ', 'μ'], "u"),
    )
}

/// A decimal number times `unit`, without a float's rounding. What is left below one is cut off.
pub fn scaled(number: &str, unit: u64) -> Option<u64> {
    let number = Decimal::from_str_radix(number, 10).ok()?;
    number.checked_mul(unit.into())?.try_into().ok()
}

pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = split(text);
    let prefix = unit.strip_suffix("ib").filter(|prefix| !prefix.is_empty());
    let prefix = prefix.or(unit.strip_suffix('b')).unwrap_or(&unit);
    SIZE_UNITS
        .iter()
        .position(|&known| known == prefix)
        .and_then(|power| scaled(number, 1 << (10 * power)))
        .ok_or_else(|| format!("`{text}` is not a size; write it like 4096, 64M or 2GiB"))
}

fn parse_with(units: &[(&str, u64)], text: &str) -> Option<u64> {
    let (number, unit) = split(text);
    match units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(&unit))
    {
        Some(&(_, scale)) => scaled(number, scale),
        // Zero is the one value that needs no unit.
        None => scaled(number, 1_000_000_000).filter(|&value| value == 0 && unit.is_empty()),
    }
}

pub fn parse_duration(text: &str) -> Result<Nanos, String> {
    let spelled_out = text.strip_suffix('m').map(|number| format!("{number}min"));
    parse_with(&TIME_UNITS, spelled_out.as_deref().unwrap_or(text)).ok_or_else(|| {
        format!("`{text}` is not a duration; write it with a unit, like 50us, 2ms or 30s")
    })
}

/// The bytes of a data sheet's endurance, whose units are decimal. Some write `TBW`, for terabytes written.
pub fn parse_rating(text: &str) -> Result<u64, String> {
    let amount = text.trim_end_matches(['W', 'w']);
    parse_with(&RATING_UNITS, amount)
        .or_else(|| parse_with(&RATING_UNITS, &format!("{amount}B")))
        .filter(|&bytes| bytes > 0)
        .ok_or_else(|| {
            format!("`{text}` is not a rating; write it with a unit, like 600TB or 1.4PB")
        })
}

/// The energy in picojoules.
pub(crate) fn parse_energy(text: &str) -> Result<u64, String> {
    parse_with(&ENERGY_UNITS, text).ok_or_else(|| {
        format!("`{text}` is not an energy; write it with a unit, like 679nJ or 14.5uJ")
    })
}

/// The shortest text that parses back to exactly `bytes`.
pub fn exact_size(bytes: u64) -> String {
    let power = if bytes == 0 {
        0
    } else {
        (bytes.trailing_zeros() as usize / 10).min(SIZE_UNITS.len() - 1)
    };
    format!(
        "{}{}",
        bytes >> (10 * power),
        SIZE_UNITS[power].to_uppercase()
    )
}

fn exact_with(units: &[(&str, u64)], value: u64) -> String {
    let fits =
        |&&(_, scale): &&(&str, u64)| value >= scale && value.is_multiple_of((scale / 1000).max(1));
    let (name, scale) = units.iter().find(fits).unwrap_or(&units[0]);
    let thousandths = u128::from(value % scale) * 1000 / u128::from(*scale);
    let number = format!("{}.{thousandths:03}", value / scale);
    format!(
        "{}{name}",
        number.trim_end_matches('0').trim_end_matches('.')
    )
}

pub fn exact_duration(span: Nanos) -> String {
    exact_with(&TIME_UNITS[3..], span)
}

pub(crate) fn exact_energy(picojoules: u64) -> String {
    exact_with(&ENERGY_UNITS, picojoules)
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    #[test]
    fn every_spelling_of_a_size_is_binary() {
        for text in [
            "64M", "64MiB", "64m", "64MB", "64 mb", "67108864", "65536K", "0.0625G",
        ] {
            assert_eq!(parse_size(text), Ok(1 << 26), "{text}");
        }
    }

    #[test]
    fn nonsense_is_not_a_size() {
        for text in [
            "",
            "M",
            "-1",
            "1.2.3M",
            "64X",
            "64iB",
            "1e3",
            "99999999999999999999",
            "20000P",
            ".",
        ] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_duration_needs_a_unit_unless_it_is_zero() {
        assert_eq!(parse_duration("47.2µs"), Ok(47_200));
        assert_eq!(parse_duration("2m"), Ok(120_000_000_000));
        assert_eq!(parse_duration("0"), Ok(0));
        assert!(parse_duration("50").is_err());
        assert!(parse_duration("0.5").is_err());
    }

    #[test]
    fn exact_text_parses_back() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for shift in (0..64).cycle().take(6400) {
            let value = random.next_u64() >> shift;
            assert_eq!(parse_size(&exact_size(value)), Ok(value));
            assert_eq!(parse_duration(&exact_duration(value)), Ok(value));
            assert_eq!(parse_energy(&exact_energy(value)), Ok(value));
        }
    }
}
