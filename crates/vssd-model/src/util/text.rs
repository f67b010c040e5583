//! Text files, as editors and spreadsheets save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use bytesize::ByteSize;

/// Without a byte-order mark, and as UTF-8 if that mark says UTF-16.
pub fn decoded(input: impl Read) -> impl Read {
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    decoder.utf8_passthru(true).strip_bom(true).build(input)
}

pub fn read(path: &Path, most_bytes: u64) -> io::Result<String> {
    let decoder = decoded(File::open(path)?);
    let mut bytes = Vec::new();
    if decoder.take(most_bytes + 1).read_to_end(&mut bytes)? as u64 > most_bytes {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {:.0}",
            ByteSize(most_bytes)
        )));
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The names of files and programs need not be UTF-8. Other bytes are shown as escapes, so that names stay apart.
pub fn of_name(bytes: &[u8]) -> String {
    let chunks = bytes.utf8_chunks();
    (chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))).collect()
}
