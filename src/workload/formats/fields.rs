//! Splitting a line into fields, and reading them.

use smallvec::SmallVec;

use crate::address::SECTOR_SIZE;
use crate::settings::units::scaled;
use crate::ssd::Op;

pub(super) type Fields<'a> = SmallVec<[&'a str; 16]>;
pub(super) type Parsed<T> = Result<T, String>;

static IS_GAP: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < table.len() {
        table[byte] = matches!(byte as u8, b' ' | b'\t' | b',' | b';' | b'"');
        byte += 1;
    }
    table
};

fn bare(field: &str) -> &str {
    field.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'')
}

/// The character between the fields of a line of CSV; none if it has only spaces.
pub(super) fn separator(line: &str) -> Option<char> {
    // A few commas are decimal ones, or part of a name.
    let commas = line.bytes().filter(|&byte| byte == b',').count();
    [
        (';', line.contains(';')),
        (',', commas >= 4),
        ('|', line.contains('|')),
        ('\t', line.contains('\t')),
        (',', commas > 0),
    ]
    .into_iter()
    .find(|pair| pair.1)
    .map(|pair| pair.0)
}

/// For the formats whose fields may be empty or hold spaces.
pub(super) fn delimited(line: &str) -> Fields<'_> {
    let Some(separator) = separator(line) else { return spaced(line) };
    let mut quoted = false;
    let splits = move |c: char| {
        quoted ^= c == '"';
        c == separator && !quoted
    };
    let mut fields: Fields<'_> = line.split(splits).map(bare).collect();
    while fields.last() == Some(&"") {
        fields.pop();
    }
    fields
}

/// Inlined, because returning the fields by value costs as much as finding them.
#[inline(always)]
pub(super) fn spaced(line: &str) -> Fields<'_> {
    let (mut fields, mut start) = (Fields::new(), 0);
    // A mask of the gaps spares a branch on each byte, which the processor could not predict.
    for (base, bytes) in (0..).step_by(64).zip(line.as_bytes().chunks(64)) {
        let mut gaps = bytes.iter().rfold(0u64, |gaps, &byte| gaps << 1 | u64::from(IS_GAP[usize::from(byte)]));
        while gaps != 0 {
            let at = base + gaps.trailing_zeros() as usize;
            if start < at {
                fields.push(&line[start..at]);
            }
            (start, gaps) = (at + 1, gaps & (gaps - 1));
        }
    }
    if start < line.len() {
        fields.push(&line[start..]);
    }
    fields
}

pub(super) fn wrong_shape<T>(fields: &[&str], layout: &str) -> Parsed<T> {
    Err(format!("it has {} fields, where a line is `{layout}`", fields.len()))
}

#[inline(always)]
pub(super) fn whole(field: &str, what: &str) -> Parsed<u64> {
    field.parse().map_err(|_| not_whole(field, what))
}

#[cold]
fn not_whole(field: &str, what: &str) -> String {
    format!("the {what} `{}` is not a whole number from 0 to 2^64", super::excerpt(field))
}

/// A count of sectors, in bytes.
#[inline]
pub(super) fn sectors(field: &str, what: &str) -> Parsed<u64> {
    whole(field, what)?
        .checked_mul(SECTOR_SIZE)
        .ok_or_else(|| format!("the {what} {field} is beyond the limit of 2^64 bytes"))
}

/// A time in nanoseconds, from a whole number of ticks. A Windows timestamp would lose digits in a float.
#[inline]
pub(super) fn ticks(field: &str, tick: u64) -> Parsed<u128> {
    Ok(u128::from(whole(field, "time")?) * u128::from(tick))
}

/// A time in nanoseconds, from a decimal number of `unit`s.
pub(super) fn decimal_time(field: &str, unit: u64) -> Parsed<u128> {
    let spelled_otherwise = || {
        let number = field.replace(',', ".").parse::<f64>().ok().map(|number| number * unit as f64);
        number.filter(|nanos| (0.0..u64::MAX as f64).contains(nanos)).map(|nanos| nanos.round() as u64)
    };
    scaled(field, unit)
        .or_else(spelled_otherwise)
        .map(u128::from)
        .ok_or_else(|| format!("the time `{}` is not a number", super::excerpt(field)))
}

pub(super) fn read_or_write(field: &str) -> Parsed<Op> {
    let is = |names: [&str; 2]| names.iter().any(|name| field.eq_ignore_ascii_case(name));
    match (is(["r", "read"]), is(["w", "write"])) {
        (true, _) => Ok(Op::Read),
        (_, true) => Ok(Op::Write),
        _ => Err(format!("`{}` is neither a read nor a write", super::excerpt(field))),
    }
}

/// For the formats that give the type as 0 or 1.
#[inline]
pub(super) fn numbered_type(field: &str, zero: Op, one: Op) -> Parsed<Op> {
    match field {
        "0" | "false" | "False" | "FALSE" => Ok(zero),
        "1" | "true" | "True" | "TRUE" => Ok(one),
        _ => Err(format!("the type `{}` is neither 0 nor 1", super::excerpt(field))),
    }
}

/// Checks that a field is a number, and returns it without leading zeroes, to name a volume.
#[inline]
pub(super) fn volume_number(field: &str) -> Parsed<&str> {
    whole(field, "volume").map(|number| if number == 0 { "0" } else { field.trim_start_matches(['0', '+']) })
}
