//! Small text files, as editors and spreadsheets save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use indicatif::BinaryBytes;

/// Takes UTF-16 too, and drops a byte-order mark.
pub(crate) fn read(path: &Path, most_bytes: u64) -> io::Result<String> {
    let decoder = encoding_rs_io::DecodeReaderBytesBuilder::new()
        .strip_bom(true)
        .build(File::open(path)?);
    let mut bytes = Vec::new();
    if decoder.take(most_bytes + 1).read_to_end(&mut bytes)? as u64 > most_bytes {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {:.0}",
            BinaryBytes(most_bytes)
        )));
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
