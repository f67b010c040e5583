//! From a file as people save it to clean lines: decoded, and without comments or blank lines.

use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, bail};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::compression::Input;

pub(super) const LONGEST_LINE: usize = 1 << 20;
const READ_SIZE: usize = 1 << 16;
/// A cell that has turned into one of these is a bad line, not a comment.
const SPREADSHEET_ERRORS: [&str; 6] = ["#VALUE!", "#N/A", "#REF!", "#DIV/0!", "#NAME?", "#NUM!"];

fn decode<'a>(start: &[u8], input: Input<'a>) -> Input<'a> {
    let encoding = match start {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => return input,
    };
    Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(input))
}

pub(super) struct Lines<'a> {
    input: BufReader<Input<'a>>,
    bytes: Vec<u8>,
    after_carriage_return: bool,
    pub number: u64,
    /// The last comment before any content, which may name the columns.
    pub opening_comment: Option<String>,
    has_content: bool,
}

impl<'a> Lines<'a> {
    /// `start` is a copy of the input's first bytes.
    pub fn new(start: &[u8], input: Input<'a>) -> Self {
        let input = BufReader::with_capacity(READ_SIZE, decode(start, input));
        Self {
            input,
            bytes: Vec::new(),
            after_carriage_return: false,
            number: 0,
            opening_comment: None,
            has_content: false,
        }
    }

    /// Puts the next line with any content into `line`; false at the end.
    pub fn next(&mut self, line: &mut String) -> Result<bool> {
        while self.read_raw()? {
            let text = match std::str::from_utf8(&self.bytes) {
                Ok(text) => text.into(),
                // A legacy code page can only touch names and titles.
                Err(_) => String::from_utf8_lossy(&self.bytes),
            };
            let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}');
            let starts_comment = |&at: &usize| {
                (at == 0 || b" \t\"".contains(&text.as_bytes()[at - 1]))
                    && !SPREADSHEET_ERRORS.iter().any(|error| text[at..].starts_with(error))
                    // In ftrace's lines a program's name comes first, and may be `Worker #1`.
                    && (at == 0 || !text[at..].contains(": block"))
            };
            if !self.has_content && text.starts_with(['#', '/']) && text.contains(char::is_alphabetic) {
                self.opening_comment = Some(text.trim_start_matches(['#', '/', ' ']).to_owned());
            }
            let comment = memchr::memchr_iter(b'#', text.as_bytes()).find(starts_comment);
            let text = text[..comment.unwrap_or(text.len())].trim_end();
            if !text.starts_with("//") && !text.bytes().all(|byte| b",;\t \"".contains(&byte)) {
                text.clone_into(line);
                self.has_content = true;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A line ends at LF, CR LF or CR.
    fn read_raw(&mut self) -> Result<bool> {
        self.bytes.clear();
        self.number += 1;
        loop {
            let chunk = self.input.fill_buf().with_context(|| format!("cannot read past line {}", self.number - 1))?;
            if std::mem::take(&mut self.after_carriage_return) && chunk.first() == Some(&b'\n') {
                self.input.consume(1);
                continue;
            }
            let (end, length) = (memchr::memchr2(b'\n', b'\r', chunk), chunk.len());
            self.bytes.extend_from_slice(&chunk[..end.unwrap_or(length)]);
            self.after_carriage_return = end.is_some_and(|end| chunk[end] == b'\r');
            self.input.consume(end.map_or(length, |end| end + 1));
            if self.bytes.len() > LONGEST_LINE {
                bail!("line {} is longer than the limit of {LONGEST_LINE} bytes", self.number);
            }
            if end.is_some() || length == 0 {
                return Ok(end.is_some() || !self.bytes.is_empty());
            }
        }
    }
}
