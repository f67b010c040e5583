//! Any delimited layout, described as `--columns` takes it.

use std::fmt;
use std::str::FromStr;

use super::fields::*;
use super::{Row, excerpt, scsi};
use crate::address::{Nanos, SECTOR_SIZE};
use crate::device::Op;
use crate::settings::units::{exact_duration, exact_size, parse_duration, parse_size, scaled};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Time,
    Op,
    Offset,
    Length,
    Volume,
    Other,
}

impl Role {
    pub const NEEDED: [Role; 4] = [Role::Time, Role::Op, Role::Offset, Role::Length];

    pub fn name(self) -> &'static str {
        ["time", "op", "offset", "length", "volume", "-"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Column {
    pub role: Role,
    /// Nanoseconds, bytes, or the digit that stands for a read.
    pub unit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Columns(pub(super) Vec<Column>);

fn time_unit(text: &str) -> Option<Nanos> {
    parse_duration(text)
        .or_else(|_| parse_duration(&format!("1{text}")))
        .ok()
        .filter(|&unit| unit > 0)
}

fn size_unit(text: &str) -> Option<u64> {
    match text.trim_end_matches('s') {
        "byte" => Some(1),
        "sector" => Some(SECTOR_SIZE),
        "" => None,
        _ => parse_size(text)
            .or_else(|_| parse_size(&format!("1{text}")))
            .ok()
            .filter(|&unit| unit > 0),
    }
}

impl FromStr for Column {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, unit) = text.split_once(':').unwrap_or((text, ""));
        let sized = |role: Role| match size_unit(if unit.is_empty() { "bytes" } else { unit }) {
            None => Err(format!(
                "`{text}` needs a unit, such as {name}:bytes, {name}:sectors or {name}:4K"
            )),
            unit => Ok(Self { role, unit }),
        };
        match (name, unit) {
            ("time", _) => match time_unit(unit) {
                None => Err(format!(
                    "`{text}` needs a unit, such as time:s, time:ms, time:us, time:100ns or time:ns"
                )),
                unit => Ok(Self {
                    role: Role::Time,
                    unit,
                }),
            },
            ("offset", _) => sized(Role::Offset),
            ("length" | "size", _) => sized(Role::Length),
            ("op", "") => Ok(Self {
                role: Role::Op,
                unit: None,
            }),
            ("op", "read=0" | "write=1") => Ok(Self {
                role: Role::Op,
                unit: Some(0),
            }),
            ("op", "read=1" | "write=0") => Ok(Self {
                role: Role::Op,
                unit: Some(1),
            }),
            ("op", _) => Err(format!(
                "`{text}` must be op, or op:read=0 or op:read=1 for a column of digits"
            )),
            ("volume", "") => Ok(Self {
                role: Role::Volume,
                unit: None,
            }),
            ("-" | "_" | "", "") => Ok(Self {
                role: Role::Other,
                unit: None,
            }),
            _ => Err(format!(
                "`{text}` is none of time, op, offset, length, volume, and - for a column to pass over"
            )),
        }
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let columns = Self(
            text.to_lowercase()
                .split(',')
                .map(|column| column.trim().parse())
                .collect::<Result<_, _>>()?,
        );

        for (role, allowed, words) in [
            (Role::Time, 0..=1, "at most one"),
            (Role::Op, 1..=1, "one"),
            (Role::Offset, 1..=1, "one"),
            (Role::Length, 1..=1, "one"),
            (Role::Volume, 0..=2, "at most two"),
        ] {
            if !allowed.contains(
                &columns
                    .0
                    .iter()
                    .filter(|column| column.role == role)
                    .count(),
            ) {
                return Err(format!("it must have {words} `{}`", role.name()));
            }
        }
        Ok(columns)
    }
}

/// A unit that is not known shows as a gap for the user to fill.
impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = match (self.role, self.unit) {
            (Role::Volume | Role::Other, _) | (Role::Op, None) => {
                return out.write_str(self.role.name());
            }
            (Role::Op, Some(read @ (0 | 1))) => format!("read={read}"),
            (Role::Op, Some(_)) => "read=DIGIT".into(),
            (_, None) => "UNIT".into(),
            (Role::Time, Some(unit)) => match exact_duration(unit) {
                text if unit.ilog10() % 3 == 0
                    && unit == 10u64.pow(unit.ilog10())
                    && unit <= 1_000_000_000 =>
                {
                    text[1..].into()
                }
                text => text,
            },
            (_, Some(1)) => "bytes".into(),
            (_, Some(SECTOR_SIZE)) => "sectors".into(),
            (_, Some(unit)) => exact_size(unit),
        };
        write!(out, "{}:{unit}", self.role.name())
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(
            &self
                .0
                .iter()
                .map(Column::to_string)
                .collect::<Vec<_>>()
                .join(","),
        )
    }
}

/// A word, blktrace's letters, or a SCSI command.
pub(super) fn operation(field: &str) -> Option<Op> {
    let word = field.to_ascii_lowercase();
    let letters = |first: char| {
        word.strip_prefix(first)
            .is_some_and(|rest| rest.chars().all(|flag| "sfam".contains(flag)))
    };
    match word.as_str() {
        "read" | "rd" | "diskread" => Some(Op::Read),
        "write" | "wr" | "diskwrite" => Some(Op::Write),
        "discard" | "trim" | "unmap" | "t" => Some(Op::Discard),
        "flush" | "sync" | "f" => Some(Op::Flush),
        _ => [('r', Op::Read), ('w', Op::Write), ('d', Op::Discard)]
            .into_iter()
            .find(|pair| letters(pair.0))
            .map(|pair| pair.1)
            .or_else(|| scsi::operation(&word)),
    }
}

/// Such as `1,048,576`.
fn grouped(field: &str, unit: u64) -> Option<u64> {
    let (_, groups) = field.split_once(',')?;
    groups
        .split(',')
        .all(|group| group.len() == 3)
        .then(|| scaled(&field.replace(',', ""), unit))?
}

pub(super) fn bytes(field: &str, unit: u64, what: &str) -> Parsed<u64> {
    match field.strip_prefix("0x").or(field.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16)
            .ok()
            .and_then(|count| count.checked_mul(unit)),
        None => scaled(field, unit).or_else(|| grouped(field, unit)),
    }
    .ok_or_else(|| {
        format!(
            "the {what} `{}` is not a number of up to 2^64 bytes",
            excerpt(field)
        )
    })
}

impl Columns {
    pub(super) fn unit_of(&self, role: Role) -> Option<u64> {
        self.0.iter().find(|column| column.role == role)?.unit
    }

    pub(super) fn parse<'a>(&self, line: &'a str) -> Parsed<Row<'a>> {
        let mut fields = lined_up(line, self.0.len());
        let lacks = |(column, field): (&Column, &&str)| {
            field.is_empty() && Role::NEEDED.contains(&column.role)
        };

        // The columns after the last one that is described may be lined up too.
        if fields.len() > self.0.len()
            && line.contains("\t\t")
            && self.0.iter().zip(&fields).any(lacks)
        {
            fields.retain(|field| !field.is_empty());
        }
        if self
            .0
            .iter()
            .skip(fields.len())
            .any(|column| column.role != Role::Other)
        {
            return wrong_shape(&fields, &self.to_string());
        }

        let (mut time, mut volume, mut op, mut offset, mut length) =
            (0, ["", ""], Op::Read, Ok(0), Ok(0));
        for (&Column { role, unit }, &field) in self.0.iter().zip(&fields) {
            match (role, unit) {
                (Role::Time, _) => time = decimal_time(field, unit.unwrap_or(1))?,
                (Role::Offset, _) => offset = bytes(field, unit.unwrap_or(1), "offset"),
                (Role::Length, _) => length = bytes(field, unit.unwrap_or(1), "length"),
                (Role::Op, Some(0)) => op = numbered_type(field, Op::Read, Op::Write)?,
                (Role::Op, Some(_)) => op = numbered_type(field, Op::Write, Op::Read)?,
                (Role::Op, None) => {
                    op = operation(field).map_or_else(|| read_or_write(field), Ok)?
                }
                (Role::Volume, _) => volume[usize::from(!volume[0].is_empty())] = field,
                (Role::Other, _) => {}
            }
        }

        // A flush has no place, whatever stands there.
        let (offset, length) = if op == Op::Flush {
            (0, 0)
        } else {
            (offset?, length?)
        };
        Ok(Row::request(
            time,
            if volume[0].is_empty() {
                ["0", ""]
            } else {
                volume
            },
            op,
            offset,
            length,
        ))
    }
}
