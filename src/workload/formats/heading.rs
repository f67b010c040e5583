//! What a heading says of its columns. A unit that it leaves out is taken only from firm evidence.

use super::cells::bytes;
use super::columns::{Column, Columns, Role, Spelling, operation};
use super::dates::{self, Order};
use super::fields::{Fields, delimited, lined_up_by, numbered_type, separator};
use crate::address::SECTOR_SIZE;
use crate::device::Op;

/// The first of these that has a word of the name gives its role.
const ROLES: [(Role, &str); 8] = [
    (
        Role::Other,
        "response responsetime resp latency lat duration elapsed service wait complete completion finish end delta \
         interval interarrival pid process cpu md5 hash queue depth seq priority prio max",
    ),
    (
        Role::Time,
        "time timestamp datetime ts arrival clock filetime when ns us µs μs ms sec secs usec usecs msec msecs nsec nsecs nanos \
         micros millis seconds nanoseconds microseconds milliseconds",
    ),
    (
        Role::Op,
        "op opcode operation type iotype rw rwbs direction dir action cmd command mode read write iswrite isread",
    ),
    (
        Role::Offset,
        "offset off lba lbn lpn slba address addr blkno pos position start",
    ),
    (
        Role::Length,
        "size length len count iosize blocksize bs bcount nblocks nsectors nlb nr num n nbytes bytes sectors blocks pages",
    ),
    (
        Role::Volume,
        "volume vol volumeid device dev devno disk disknumber lun asu host hostname file filename drive major minor",
    ),
    (Role::Offset, "sector block page"),
    (Role::Time, "t"),
];
const TIME_UNITS: [(u64, &str); 5] = [
    (1, "ns nsec nsecs nanos nanosecond nanoseconds"),
    (100, "filetime 100ns"),
    (1_000, "us µs μs usec usecs micros microsecond microseconds"),
    (1_000_000, "ms msec msecs millis millisecond milliseconds"),
    (1_000_000_000, "s sec secs second seconds"),
];
const SIZE_UNITS: [(u64, &str); 5] = [
    (4096, "4k 4kb 4kib 4096"),
    (SECTOR_SIZE, "sector sectors nsectors 512 512b"),
    (1, "b byte bytes nbytes"),
    (1 << 10, "kb kib kbytes"),
    (1 << 20, "mb mib"),
];
/// These count something larger than a byte, and do not say what.
const BLOCKS: &str = "lba lbn lpn slba blkno block blocks nblocks nlb bcount page pages";
/// The digit of a column of digits that nothing explains.
const UNKNOWN_DIGIT: u64 = 2;
const WORDS_SHOWN: usize = 5;

struct Name {
    /// Lower case, without what lies between its words.
    plain: String,
    role: Option<Role>,
    unit: Option<u64>,
    counts_blocks: bool,
    values: Vec<String>,
}

pub(super) struct Heading(Vec<Name>);

fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for letter in name.replace("iB", "ib").replace("kB", "kb").chars() {
        // `uS` is one word, and no number of seconds.
        let is_prefix = |word: &str| ["n", "u", "µ", "μ", "m"].contains(&word);
        let ends_unit = letter == 'S'
            && spaced
                .rsplit(|it: char| !it.is_alphanumeric())
                .next()
                .is_some_and(is_prefix);
        spaced.extend((after_lower && letter.is_uppercase() && !ends_unit).then_some(' '));
        spaced.extend(letter.to_lowercase());
        after_lower = letter.is_lowercase();
    }
    spaced
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

/// The unit in which these times lie between the years 2001 and 2100. No two units overlap there.
fn calendar_unit(values: &[String]) -> Option<u64> {
    let first: f64 = values.first()?.parse().ok()?;
    let windows = (1.26e17..1.58e17).contains(&first).then_some(100);
    // A billion could as well be a second's nanoseconds, so the times must also lie close together.
    let is_close = values
        .iter()
        .filter_map(|value| value.parse::<f64>().ok())
        .all(|time| (time / first - 1.0).abs() < 1e-3);
    let fits = |unit: &u64| (1e18..4.1e18).contains(&(first * *unit as f64));
    windows
        .or([1, 1_000, 1_000_000, 1_000_000_000].into_iter().find(fits))
        .filter(|_| is_close)
}

impl Name {
    fn new(name: &str, values: Vec<String>) -> Self {
        let words = words(name);
        let has = |list: &str| {
            list.split_whitespace()
                .any(|known| words.iter().any(|word| word == known))
        };
        let find = |units: &[(u64, &str)]| {
            units
                .iter()
                .find(|(_, list)| has(list))
                .map(|&(unit, _)| unit)
        };

        let plain = words.concat();
        let mut roles = ROLES
            .iter()
            .filter(|(_, list)| has(list) || list.split(' ').any(|known| known == plain));
        // In `op_size` and `write_offset` the last word counts.
        let is_measure = |role: &&(Role, &str)| {
            role.0 == Role::Op && has("size length len offset bytes sectors lba")
        };
        let role = roles.find(|role| !is_measure(role)).map(|pair| pair.0);

        let unit = match role {
            Some(Role::Time) => find(&TIME_UNITS).or_else(|| calendar_unit(&values)),
            Some(Role::Offset | Role::Length) => find(&SIZE_UNITS),
            Some(Role::Op) => [
                (0, ["0read", "read0", "1write", "write1"], "iswrite"),
                (1, ["1read", "read1", "0write", "write0"], "isread"),
            ]
            .into_iter()
            .find(
                |(_, legends, flag)| match plain.contains("0read") || plain.contains("0write") {
                    true => [legends[0], legends[2]]
                        .iter()
                        .any(|legend| plain.contains(legend)),
                    false => {
                        plain == *flag
                            || plain == flag[2..]
                            || legends.iter().any(|legend| plain.ends_with(legend))
                    }
                },
            )
            .map(|(digit, ..)| digit),
            _ => None,
        };
        Self {
            plain,
            role,
            unit,
            counts_blocks: has(BLOCKS),
            values,
        }
    }

    fn all(&self, holds: impl Fn(u64) -> bool) -> bool {
        self.values
            .iter()
            .filter_map(|value| bytes(value, 1, "").ok())
            .all(holds)
    }

    /// How many of its values name an operation. 42 is a discard in hexadecimal, and a write in decimal.
    fn operations(&self) -> usize {
        self.values
            .iter()
            .filter(|value| *value != "42" && operation(value).is_some())
            .count()
    }

    fn numbers(&self) -> Vec<Option<u64>> {
        Vec::from_iter(self.values.iter().map(|value| bytes(value, 1, "").ok()))
    }

    fn has_dates(&self) -> bool {
        self.values
            .first()
            .is_some_and(|value| dates::is_date(value))
    }

    /// The one order of day and month in which all of its dates can be read.
    fn date_order(&self) -> Option<Order> {
        let reads = |value: &String, order: Order| dates::parse(value, order, &mut 0).is_ok();
        let mut fitting = Order::ALL.into_iter().filter(|&order| {
            let mut dates = self.values.iter().filter(|value| dates::is_date(value));
            self.has_dates() && dates.all(|value| reads(value, order))
        });
        fitting
            .next()
            .filter(|&order| order == Order::Plain || fitting.next().is_none())
    }

    /// Its words for operations, if none of them is known.
    fn own_words(&self) -> Vec<&str> {
        let is_word = |value: &&str| {
            value.starts_with(char::is_alphabetic)
                && numbered_type(value, Op::Read, Op::Write).is_err()
        };
        let mut words = Vec::from_iter(self.values.iter().map(String::as_str).filter(is_word));
        words.sort_unstable();
        words.dedup();
        words.truncate(if self.operations() == 0 {
            WORDS_SHOWN
        } else {
            0
        });
        words
    }

    fn has_words(&self) -> bool {
        2 * self.operations() > self.values.len()
    }

    fn has_scsi_codes(&self) -> bool {
        self.has_words()
            && self
                .values
                .iter()
                .any(|value| value.contains(|letter: char| letter.is_ascii_digit()))
    }

    fn contradicts(&self, column: &Column) -> bool {
        let differs = self.role.is_some_and(|role| role != column.role)
            || self
                .unit
                .is_some_and(|unit| column.unit.is_some_and(|other| unit != other))
            || (self.counts_blocks && self.unit.is_none() && column.unit == Some(1));
        column.role != Role::Other && differs
    }
}

impl Heading {
    /// None if the line does not name the columns of the data. A comment must look very much like a heading.
    pub fn new(line: &str, is_comment: bool, data: &[&str]) -> Option<Self> {
        let mut names: Vec<String> = Vec::new();
        for field in delimited(line) {
            match names
                .last_mut()
                .filter(|_| separator(line).is_none() && field.starts_with(['(', '[']))
            {
                Some(name) => name.push_str(field),
                None => names.push(field.into()),
            }
        }

        let filled = |line: &&str| {
            delimited(line)
                .iter()
                .filter(|field| !field.is_empty())
                .count()
        };
        if separator(line) == Some('\t')
            && data.iter().map(filled).all(|filled| filled < names.len())
        {
            names.retain(|name| !name.is_empty());
        }
        let rows: Vec<Fields<'_>> = data
            .iter()
            .map(|row| lined_up_by(row, names.len(), separator(line)))
            .collect();
        // A flush has no place, so what stands there says nothing of a unit.
        let are_ops = Vec::from_iter(
            names
                .iter()
                .map(|name| Name::new(name, Vec::new()).role == Some(Role::Op)),
        );
        let is_flush = |row: &Fields<'_>| {
            let mut cells = row.iter().zip(&are_ops);
            cells.any(|(cell, &is_op)| is_op && operation(cell) == Some(Op::Flush))
        };
        let values = |at: usize| {
            rows.iter()
                .filter(|row| are_ops[at] || !is_flush(row))
                .filter_map(|row| row.get(at))
                .map(|value| value.to_string())
                .collect()
        };

        let mut heading = Self(
            names
                .iter()
                .enumerate()
                .map(|(at, name)| Name::new(name, values(at)))
                .collect(),
        );
        if !heading
            .named(Role::Op)
            .any(|name| name.has_words() || name.unit.is_some())
        {
            // Whatever it is called, a column of reads and writes is the operation.
            let unnamed = heading
                .0
                .iter_mut()
                .filter(|name| name.role.is_none() && name.has_words() && !name.has_scsi_codes());
            unnamed.for_each(|name| name.role = Some(Role::Op));
        }

        if heading.named(Role::Time).next().is_none() {
            let dated = heading
                .0
                .iter_mut()
                .find(|name| name.role.is_none() && name.has_dates());
            dated
                .into_iter()
                .for_each(|name| name.role = Some(Role::Time));
        }

        let needed = Role::NEEDED
            .iter()
            .filter(|&&role| heading.named(role).next().is_some())
            .count();
        let known = heading.0.iter().filter(|name| name.role.is_some()).count();
        let width = names.len();
        let is_as_wide = rows.iter().any(|row| row.len() == width);
        match is_comment {
            true => {
                is_as_wide
                    && needed >= 3
                    && (3 * known >= 2 * width || (needed == 4 && 2 * known >= width))
            }
            false => (is_as_wide && needed >= 2) || (needed == 4 && 2 * known > width),
        }
        .then_some(heading)
    }

    fn named(&self, role: Role) -> impl Iterator<Item = &Name> {
        self.0.iter().filter(move |name| name.role == Some(role))
    }

    pub fn names_all(&self) -> bool {
        Role::NEEDED
            .iter()
            .all(|&role| self.named(role).next().is_some())
    }

    pub fn agrees_with(&self, columns: &Columns) -> bool {
        !self
            .0
            .iter()
            .zip(&columns.0)
            .any(|(name, column)| name.contradicts(column))
    }

    /// Whether it names a column that matters where these columns pass one over, or have ended.
    pub fn has_more_than(&self, columns: &Columns) -> bool {
        let is_passed_over = |at: usize| {
            columns
                .0
                .get(at)
                .is_none_or(|column| column.role == Role::Other)
        };
        let matters = |name: &Name| name.role.is_some_and(|role| role != Role::Other);
        self.0
            .iter()
            .enumerate()
            .any(|(at, name)| matters(name) && is_passed_over(at))
    }

    /// Whether it has just these names, in any order.
    pub fn has_names(&self, names: &str) -> bool {
        self.0.len() == names.split(',').count()
            && names
                .split(',')
                .all(|wanted| self.0.iter().any(|name| name.plain == wanted))
    }

    /// Whether requests start where the last one ended if these lengths count the offsets' blocks, and not if they count bytes.
    fn counts_like_the_offset(&self, length: &Name) -> bool {
        let in_blocks = |offset: &&Name| offset.unit.map_or(offset.counts_blocks, |unit| unit > 1);
        self.named(Role::Offset).filter(in_blocks).any(|offset| {
            let (offsets, lengths) = (offset.numbers(), length.numbers());
            let follow = |unit: u64| {
                let step = |pair: &[Option<u64>]| pair[1]?.checked_sub(pair[0]?)?.checked_mul(unit);
                let steps = offsets.windows(2).map(step).zip(&lengths);
                steps
                    .filter(|(step, length)| step.is_some() && step == *length)
                    .count()
            };
            follow(1) > follow(offset.unit.unwrap_or(SECTOR_SIZE))
        })
    }

    fn unit(&self, name: &Name, role: Role, usual: Option<&Columns>) -> Option<u64> {
        let usual = usual
            .and_then(|usual| usual.unit_of(role))
            .filter(|&unit| !name.counts_blocks || unit > 1);
        let in_bytes = |name: &Name| {
            !name.counts_blocks
                && name.all(|value| value % SECTOR_SIZE == 0)
                && !name.all(|value| value == 0)
        };

        match role {
            // With any words at all, it is the first line that is no request which should be named.
            Role::Op if name.operations() > 0 => None,
            Role::Op => name.unit.or(usual).or(Some(UNKNOWN_DIGIT)),
            Role::Volume | Role::Other => None,
            _ if name.unit.or(usual).is_some() || role == Role::Time => name.unit.or(usual),
            Role::Length if self.counts_like_the_offset(name) => None,
            _ if in_bytes(name) => Some(1),
            Role::Offset if name.counts_blocks => {
                let length = self
                    .named(Role::Length)
                    .min_by_key(|length| length.unit.is_none())?;
                // Filesystems align their requests to eight sectors, and no block is smaller than a request.
                let are_sectors = (name.all(|value| value % 8 == 0) && name.values.len() >= 8)
                    || !length.all(|value| value % 4096 == 0)
                    || self.named(Role::Op).any(Name::has_scsi_codes);
                match self.unit(length, Role::Length, None)? {
                    SECTOR_SIZE => Some(SECTOR_SIZE),
                    1 if are_sectors => Some(SECTOR_SIZE),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// `usual` gives the units that the heading leaves out. The error has the columns as far as known, and what is not.
    pub fn columns(&self, usual: Option<&Columns>) -> Result<Columns, (Columns, String)> {
        // Of an `action` and an `rwbs`, say, only one has the operation.
        let op_has_words = self.named(Role::Op).any(Name::has_words);
        let mut volumes = 0;
        let mut column = |name: &Name| {
            volumes += usize::from(name.role == Some(Role::Volume));
            let role = match name.role {
                Some(Role::Op) if op_has_words && !name.has_words() => Role::Other,
                // Of a `size_bytes` and a `count`, or an `offset_bytes` and a `start`, the one with a unit is meant.
                Some(role @ (Role::Offset | Role::Length | Role::Op))
                    if name.unit.is_none()
                        && !name.has_words()
                        && self.named(role).any(|other| other.unit.is_some()) =>
                {
                    Role::Other
                }
                // Beside another time, an `IO time` is how long the request took.
                Some(Role::Time)
                    if name.plain.starts_with("iotime") && self.named(Role::Time).count() > 1 =>
                {
                    Role::Other
                }
                Some(Role::Volume) if volumes > 2 => Role::Other,
                role => role.unwrap_or(Role::Other),
            };
            let (unit, spelling) = match role {
                Role::Time if name.has_dates() => (
                    None,
                    name.date_order().map_or(Spelling::Usual, Spelling::Date),
                ),
                Role::Op if !name.own_words().is_empty() => (None, Spelling::Words(Vec::new())),
                _ => (self.unit(name, role, usual), Spelling::Usual),
            };
            Column {
                role,
                unit,
                spelling,
            }
        };
        let columns = Columns(self.0.iter().map(&mut column).collect());

        let gap = |role: Role| match columns
            .0
            .iter()
            .filter(|column| column.role == role)
            .collect::<Vec<_>>()[..]
        {
            [] => Some(format!("which column is the {}", role.name())),
            [
                Column {
                    spelling: Spelling::Date(_),
                    ..
                },
            ] => None,
            [
                Column {
                    spelling: Spelling::Words(_),
                    ..
                },
            ] => {
                let words = Vec::from_iter(self.named(role).flat_map(Name::own_words));
                Some(format!("which word is a read ({})", words.join(", ")))
            }
            [_] if role == Role::Time && self.named(role).any(Name::has_dates) => Some(
                "whether its dates start with the day (time:dmy) or the month (time:mdy)".into(),
            ),
            [
                Column {
                    role: Role::Op,
                    unit,
                    ..
                },
            ] => (*unit == Some(UNKNOWN_DIGIT)).then(|| "which digit is a read".into()),
            [Column { unit, .. }] => unit
                .is_none()
                .then(|| format!("the unit of the {}", role.name())),
            _ => Some(format!("which of several columns is the {}", role.name())),
        };
        let gaps: Vec<String> = Role::NEEDED.into_iter().filter_map(gap).collect();
        if gaps.is_empty() {
            Ok(columns)
        } else {
            Err((columns, gaps.join(", or ")))
        }
    }
}
