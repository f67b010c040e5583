//! Reads a stream whether or not it is compressed. Its first bytes decide, not its name.

use std::io::{self, BufReader, Cursor, Read};

pub(crate) type Input = Box<dyn Read>;

/// The input's first bytes, and the input again from its start.
pub(crate) fn peek(mut input: Input) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(6).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// Undoes gzip, zstd or xz.
pub(crate) fn decompress(input: Input) -> io::Result<Input> {
    let (start, input) = peek(input)?;
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        // The second is a skippable frame, with which parallel zstd starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Box::new(zstd::Decoder::new(input)?),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Box::new(lzma_rust2::XzReader::new(BufReader::new(input), true)),
        _ => input,
    })
}
