//! The disk that a cut leaves: how to make it, and how to tell it from others without making it.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use rangemap::RangeSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::history::{Cut, History, bytes_of, without};
use vssd_model::address::SECTOR_SIZE;
use vssd_model::device::{Admin, Command, Data, Device, Io, Op};
use vssd_model::error::{DeviceError, ZoneRule};
use vssd_serve::live::journal::Entry;

/// All the disks that cuts in one run can leave.
pub(super) struct Disks {
    pub history: History,
    /// The run whose set-up this one starts from.
    base: Option<Arc<Disks>>,
    /// For each write, the running sums of a hash of each sector's place and bytes.
    sums: Vec<Vec<u64>>,
}

/// A part of a request that has had its effect.
struct Piece<'a> {
    disks: &'a Disks,
    entry: usize,
    bytes: Range<u64>,
}

/// Sums of these are equal only by chance.
fn scattered(value: impl std::hash::Hash) -> u64 {
    let hash = FxBuildHasher.hash_one(value);
    (hash ^ hash >> 32)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(29)
}

impl Disks {
    pub fn new(history: History, base: Option<Arc<Disks>>) -> Result<Self> {
        let mut sums = Vec::new();
        for entry in &history.journal.entries {
            let mut running = vec![0u64];
            if entry.request.op == Op::Write {
                let data = history.journal.data(entry, &bytes_of(entry))?;
                let sectors = data.chunks(SECTOR_SIZE as usize);
                for (sector, place) in sectors.zip(entry.request.offset / SECTOR_SIZE..) {
                    running
                        .push(running[running.len() - 1].wrapping_add(scattered((place, sector))));
                }
            }
            sums.push(running);
        }
        Ok(Self {
            history,
            base,
            sums,
        })
    }

    /// For each request: how many sectors it changes that held something. Only such a write can ruin old data by tearing.
    pub fn sectors_replaced(&self, starts_blank: bool) -> Vec<usize> {
        let mut held: FxHashMap<u64, u64> = FxHashMap::default();
        let replaced = |(entry, sums): (&Entry, &Vec<u64>)| {
            let sectors = sums.windows(2).zip(entry.request.offset / SECTOR_SIZE..);
            let changes = |&(sums, place): &(&[u64], u64)| {
                let (new, blank) = (
                    sums[1].wrapping_sub(sums[0]),
                    scattered((place, &[0u8; SECTOR_SIZE as usize][..])),
                );
                held.insert(place, new)
                    .map_or(!starts_blank, |old| old != new && old != blank)
            };
            sectors.filter(changes).count()
        };
        self.history
            .journal
            .entries
            .iter()
            .zip(&self.sums)
            .map(replaced)
            .collect()
    }

    /// As the set-up has left it.
    pub fn start(&self) -> Cut {
        Cut::at(self.history.journal.command.start)
    }

    fn all_pieces(&self, cut: &Cut) -> Vec<Piece<'_>> {
        let base = self.base.as_ref();
        let mut pieces = base.map_or(Vec::new(), |base| base.all_pieces(&base.start()));
        let mut losses = cut.lost.iter().peekable();
        for (entry, request) in self.history.entries_by(cut.time).iter().enumerate() {
            let loss = losses.next_if(|loss| loss.entry == entry);
            let kept = without(bytes_of(request), loss.map_or(&[], |loss| &loss.bytes));
            pieces.extend(kept.into_iter().map(|bytes| Piece {
                disks: self,
                entry,
                bytes,
            }));
        }
        pieces
    }

    /// In order, and without what was written over later. Zones must be written as they were.
    fn pieces(&self, cut: &Cut) -> Vec<Piece<'_>> {
        if self.history.is_zoned {
            return self.all_pieces(cut);
        }
        let (mut covered, mut visible) = (RangeSet::new(), Vec::new());
        for piece in self.all_pieces(cut).into_iter().rev() {
            visible.extend(
                covered
                    .gaps(&piece.bytes)
                    .map(|bytes| Piece { bytes, ..piece }),
            );
            // A drive may ignore a part of a discard.
            if piece.op() != Op::Discard {
                covered.insert(piece.bytes);
            }
        }
        visible.reverse();
        visible
    }

    /// Disks with the same fingerprint are equal.
    pub fn fingerprint(&self, cut: &Cut) -> u64 {
        let pieces = self.pieces(cut);
        pieces.iter().map(Piece::hash).fold(0, u64::wrapping_add)
    }

    /// Gives a drive, which is as the first run's was at its start, the contents that the cut leaves.
    pub fn rebuild(&self, cut: &Cut, device: &mut Device) -> Result<()> {
        let was_armed = device.faults().is_armed();
        let mut submit = |command: Command<'_>, data: Data<'_>| {
            device.submit(0, command, data, &mut ()).map(drop)
        };
        submit(Command::Admin(Admin::ArmFaults(false)), Data::None)?;
        for piece in self.pieces(cut) {
            let (bytes, journal) = (&piece.bytes, &piece.disks.history.journal);
            let command = Command::Io(Io::new(piece.op(), bytes.start, bytes.end - bytes.start));
            let outcome = match piece.op() {
                Op::Write => {
                    let data = journal.data(&journal.entries[piece.entry], bytes)?;
                    submit(command, Data::From(&mut &data[..]))
                }
                // No zone is open after a cut.
                Op::OpenZone | Op::CloseZone => Ok(()),
                _ => submit(command, Data::None),
            };
            match outcome {
                // What follows a lost write in its zone is lost with it.
                Err(DeviceError::Zone {
                    rule: ZoneRule::WritePointer,
                    ..
                }) => {}
                other => other?,
            }
        }

        submit(Command::Admin(Admin::Shutdown), Data::None)?;
        if self.history.is_zoned {
            submit(Command::Admin(Admin::CutPower(0)), Data::None)?;
            submit(Command::Admin(Admin::PowerOn), Data::None)?;
        }
        Ok(submit(
            Command::Admin(Admin::ArmFaults(was_armed)),
            Data::None,
        )?)
    }
}

impl Piece<'_> {
    fn op(&self) -> Op {
        self.disks.history.journal.entries[self.entry].request.op
    }

    fn hash(&self) -> u64 {
        let request = &self.disks.history.journal.entries[self.entry].request;
        let sum =
            |at: u64| self.disks.sums[self.entry][((at - request.offset) / SECTOR_SIZE) as usize];
        match request.op {
            Op::Write => sum(self.bytes.end).wrapping_sub(sum(self.bytes.start)),
            op => scattered((op.name(), &self.bytes)),
        }
    }
}
