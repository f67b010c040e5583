//! The frames between the device and the guest's helper. docs/swap-hints.md has the layout.

use std::ops::RangeInclusive;

pub(crate) const SLOT_SIZE: u64 = 4096;
pub(crate) const MOST_ENTRIES: usize = 128;
pub(crate) const VERSIONS: RangeInclusive<u8> = 1..=2;

const MAGIC: &[u8; 4] = b"vssd";
const HEADER_BYTES: usize = 16;
const FRAME_BYTES: usize = HEADER_BYTES + 16 * MOST_ENTRIES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Who = 1,
    Hello,
    AskFreed,
    AskClaims,
    Answer,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub version: u8,
    pub kind: Kind,
    pub id: u64,
    /// A hello has first sector and slots, and from version 2 the disk's serial in two more.
    /// A question has first slot and a mask of 64, and an answer has freed and claimed.
    pub entries: Vec<[u64; 2]>,
}

impl Frame {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [
            &MAGIC[..],
            &[self.version, self.kind as u8],
            &(self.entries.len() as u16).to_le_bytes(),
            &self.id.to_le_bytes(),
        ]
        .concat();
        bytes.extend(self.entries.iter().flatten().flat_map(|word| word.to_le_bytes()));
        bytes.resize(FRAME_BYTES, 0);
        bytes
    }
}

/// Finds frames in a stream that may hold anything. It keeps less than one frame between calls.
#[derive(Default)]
pub(crate) struct Decoder {
    pending: Vec<u8>,
    /// A helper that speaks another version has shown itself.
    pub other_version: Option<u8>,
}

impl Decoder {
    /// The frames that `bytes` completes, and how many bytes were garbage.
    pub fn feed(&mut self, bytes: &[u8]) -> (Vec<Frame>, u64) {
        self.pending.extend_from_slice(bytes);
        let (mut frames, mut garbage, mut rest) = (Vec::new(), 0, &self.pending[..]);
        while let Some(&header) = rest.first_chunk::<HEADER_BYTES>() {
            let count = usize::from(u16::from_le_bytes([header[6], header[7]]));
            let kinds = [Kind::Who, Kind::Hello, Kind::AskFreed, Kind::AskClaims, Kind::Answer];
            let kind = kinds
                .into_iter()
                .find(|&kind| kind as u8 == header[5] && header.starts_with(MAGIC) && count <= MOST_ENTRIES);
            if kind == Some(Kind::Hello) && !VERSIONS.contains(&header[4]) {
                self.other_version = Some(header[4]);
            }
            let Some(kind) = kind.filter(|_| VERSIONS.contains(&header[4])) else {
                (garbage, rest) = (garbage + 1, &rest[1..]);
                continue;
            };
            let Some((frame, after)) = rest.split_at_checked(FRAME_BYTES) else { break };
            let words = frame[8..].as_chunks::<8>().0;
            let entries = words[1..].as_chunks::<2>().0.iter().take(count).map(|entry| entry.map(u64::from_le_bytes));
            frames.push(Frame {
                version: header[4],
                kind,
                id: u64::from_le_bytes(words[0]),
                entries: entries.collect(),
            });
            rest = after;
        }
        self.pending.drain(..self.pending.len() - rest.len());
        (frames, garbage)
    }
}
