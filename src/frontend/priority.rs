//! What a request's I/O priority says of its data.

use crate::ftl::Tag;

/// The guest helper's tag, from the ten hint bits of the I/O priority. Those below 8 choose a stream.
#[inline]
pub(super) fn tag(priority: u32) -> Tag {
    match (priority >> 3 & 0x3ff) as u16 {
        0x3ff => Tag {
            metadata: true,
            ..Tag::default()
        },
        file @ 8.. => Tag {
            file,
            ..Tag::default()
        },
        stream => Tag {
            stream: stream as u8,
            ..Tag::default()
        },
    }
}
