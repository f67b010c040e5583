//! Numbers and names in words.

use vssd_model::nand::Cause;

/// A guest chooses its files' names, and must not be able to steer the terminal with them.
pub fn printable(name: &str) -> String {
    let steers = |letter: char| {
        letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    name.chars()
        .map(|letter| {
            if steers(letter) {
                letter.escape_default().to_string()
            } else {
                letter.into()
            }
        })
        .collect()
}

pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Such as `1 write` and `2 writes`.
pub fn counted(number: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        count(number),
        if number == 1 { "" } else { "s" }
    )
}

pub fn bytes(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes)
        .to_string()
        .replace(".00 ", " ")
}

/// Bytes, to three digits.
pub fn amount(bytes: f64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = (bytes.abs().max(1.0).log2() as usize / 10).min(UNITS.len() - 1);
    let value = bytes / 1024f64.powi(power as i32);
    let digits = if value.fract() == 0.0 || power == 0 {
        0
    } else {
        2usize.saturating_sub(value.abs().log10() as usize)
    };
    format!("{:.digits$} {}", value + 0.0, UNITS[power])
}

pub fn ratio(ratio: f64) -> String {
    format!("{ratio:.2}")
}

/// To three digits.
pub(crate) fn times(times: f64) -> String {
    let step = 10f64.powf(times.max(100.0).log10().floor() - 2.0);
    if times < 10.0 {
        format!("{times:.2}")
    } else {
        count(((times / step).round() * step) as u64)
    }
}

/// A stretch of time as people say it.
pub fn span(seconds: f64) -> String {
    let (value, unit) = match seconds {
        172_800.0.. => (seconds / 86_400.0, "days"),
        3600.0.. => (seconds / 3600.0, "h"),
        120.0.. => (seconds / 60.0, "min"),
        1.0.. => (seconds, "s"),
        _ => return self::seconds(seconds),
    };
    format!("{} {unit}", (value * 10.0).round() / 10.0)
}

/// As `life` has it, and in days too.
pub(crate) fn days(days: f64) -> String {
    match days {
        1.0..365.25 | 0.0 => life(days),
        _ => format!("{} ({} days)", life(days), three_digits(days)),
    }
}

/// Short enough for a table.
pub fn life(days: f64) -> String {
    match days {
        365.25.. => format!("{} years", three_digits(days / 365.25)),
        1.0.. => format!("{} days", three_digits(days)),
        0.0 => "0 days".into(),
        _ => format!("{} hours", three_digits(24.0 * days)),
    }
}

pub(crate) fn three_digits(value: f64) -> String {
    match value {
        100.0.. => times(value),
        _ => format!(
            "{value:.*}",
            (2.0 - value.log10().floor()).min(12.0) as usize
        ),
    }
}

/// What a flash operation was for.
pub(crate) fn cause(cause: Cause) -> &'static str {
    match cause {
        Cause::Host => "requests",
        Cause::Gc => "GC",
        Cause::Padding => "padding",
        Cause::Mapping => "mapping",
        Cause::WearLevelling => "wear levelling",
        Cause::BadBlocks => "bad blocks",
        Cause::Folding => "SLC folding",
    }
}

fn scaled(value: f64, unit: &str) -> String {
    match value {
        0.0 => format!("0 {unit}"),
        ..1e-3 => format!("{:.1} µ{unit}", value * 1e6),
        ..1.0 => format!("{:.2} m{unit}", value * 1e3),
        _ => format!("{value:.2} {unit}"),
    }
}

pub(crate) fn seconds(seconds: f64) -> String {
    scaled(seconds, "s")
}

pub(crate) fn joules(joules: f64) -> String {
    scaled(joules, "J")
}

pub fn labelled_lines(lines: &[(&str, String)]) -> String {
    lines
        .iter()
        .map(|(label, value)| format!("{label:<20} {value}\n"))
        .collect()
}
