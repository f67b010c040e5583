//! A write's way down through partitions, LVM, LUKS and RAID to the disk.

use std::ops::Range;

use super::labels::{Pieces, Place};
use super::tasks::Sending;
use super::tracker::{Out, Tracker};
use crate::machine::Device;
use crate::machine::mounts::Kind;
use crate::tracing::{Bio, Letters};
use vssd_model::device::Op;
use vssd_model::ftl::Tag;
use vssd_model::stats::owners::{Owner, owner};
use vssd_trace::workload::{Directive, Request};

impl Tracker {
    fn is_swap(&self, device: Device, offset: u64) -> bool {
        let after =
            (self.swap).partition_point(|(on, bytes)| (*on, bytes.start) <= (device, offset));
        (self.swap[..after].last())
            .is_some_and(|(on, bytes)| *on == device && bytes.contains(&offset))
    }

    /// For bytes that a thread sends to this device, and that nobody has claimed.
    fn owner_by_thread(
        &mut self,
        device: Device,
        bytes: &Range<u64>,
        letters: Letters,
        task: u32,
        out: &mut Out<'_>,
    ) -> Owner {
        if self.is_swap(device, bytes.start) {
            return owner::SWAP;
        }
        let mut all = self.filesystems.iter();
        let filesystem = all.find(|it| it.devices.contains(&device));
        let (id, kind) = filesystem.map(|it| (it.id, it.kind)).unzip();
        let (thread, length) = (self.tasks.get(task), bytes.end - bytes.start);
        let is_journal = thread.is_ext4s_journal()
            || (kind == Some(Kind::Xfs) && letters.is_metadata && letters.is_sync);
        match thread.sending.filter(|_| !letters.is_metadata) {
            Some(Sending::Cached(inode)) if Some(inode.filesystem) == id => {
                self.written_out(inode, out.now)
            }
            Some(Sending::Direct(inode)) if Some(inode.filesystem) == id => {
                let owner = self.files.changed(inode, out.now);
                self.count_write(owner, task, length);
                owner
            }
            _ if is_journal => owner::JOURNAL,
            _ if letters.is_metadata => owner::METADATA,
            _ => {
                let writer = self.tasks.writer(task, &mut self.writers);
                self.writers
                    .sender(writer, length, |directive| out.tell(directive))
            }
        }
    }

    /// Labels the bytes on the bio's device. The pieces are what they were on `above`, where a thread sent those without a label.
    fn hand_down(
        &mut self,
        above: Device,
        pieces: Pieces,
        (place, bio): (Place, &Bio),
        task: u32,
        out: &mut Out<'_>,
    ) {
        let mut offset = bio.bytes.start;
        for (bytes, owner) in pieces {
            let owner = owner
                .unwrap_or_else(|| self.owner_by_thread(above, &bytes, bio.letters, task, out));
            let end = offset + (bytes.end - bytes.start);
            self.labels.put(place, offset..end, owner, out.now);
            offset = end;
        }
    }

    pub fn queue(&mut self, bio: Bio, task: u32, out: &mut Out<'_>) {
        let layer = self.stack.0.get(&bio.device);
        if let Some(layer) = layer.filter(|_| bio.letters.op == Some(Op::Write)) {
            let source = match layer.holders.is_empty() && !layer.has_partitions {
                true => Place::Claimed(bio.device),
                false => Place::On(bio.device),
            };
            let pieces = self.labels.take(source, bio.bytes.clone());
            self.hand_down(bio.device, pieces, (Place::On(bio.device), &bio), task, out);
        }
        if self.is_bio_based {
            self.issue(bio, out);
        }
    }

    pub fn remap(&mut self, bio: Bio, from: Device, offset: u64, task: u32, out: &mut Out<'_>) {
        let layer = self.stack.0.get(&from);
        let Some(layer) = layer.filter(|_| bio.letters.op == Some(Op::Write)) else {
            return;
        };
        let source = match (layer.whole == from, layer.holders.is_empty()) {
            (true, _) => Place::On(from),
            (false, true) => Place::Claimed(from),
            (false, false) => Place::InPartitionOf(layer.whole),
        };
        let below = || {
            self.stack
                .0
                .iter()
                .filter(|(_, it)| it.holders.contains(&from))
        };
        let target =
            match below().any(|(device, it)| it.whole == bio.device && *device != bio.device) {
                true => Place::InPartitionOf(bio.device),
                false => Place::On(bio.device),
            };
        let may_be_mirrored_here = below().count() > 1;

        let bytes = offset..offset + (bio.bytes.end - bio.bytes.start);
        let pieces = self.labels.take(source, bytes);
        for (bytes, owner) in pieces.iter().filter(|_| may_be_mirrored_here) {
            owner.inspect(|&owner| self.labels.put(source, bytes.clone(), owner, out.now));
        }
        self.hand_down(from, pieces, (target, &bio), task, out);
    }

    pub fn issue(&mut self, bio: Bio, out: &mut Out<'_>) {
        if bio.device != self.disk {
            return;
        }
        if let Some(again) = self
            .requeued
            .iter()
            .position(|it| it.bytes == bio.bytes && it.letters.op == bio.letters.op)
        {
            self.requeued.remove(again);
            return;
        }
        let Bio { bytes, letters, .. } = bio;
        if letters.flush_first {
            out.send(Request::new(0, Op::Flush, 0, 0));
        }
        let Some(op) = letters.op.filter(|_| !bytes.is_empty()) else {
            return;
        };

        if op == Op::Write {
            for (piece, owner) in self.labels.take(Place::On(self.disk), bytes.clone()) {
                let (owner, length) = (owner.unwrap_or(owner::UNKNOWN), piece.end - piece.start);
                if matches!(owner, owner::JOURNAL | owner::METADATA) {
                    self.tell_of_writers(out);
                }
                self.files.count(owner, length);
                out.tell(Directive::Owns {
                    owner,
                    offset: piece.start,
                    length,
                });
            }
        }
        out.send(Request {
            tag: Tag::new(letters.is_metadata, 0, 0),
            write_through: letters.write_through,
            ..Request::new(0, op, bytes.start, bytes.end - bytes.start)
        });
    }
}
