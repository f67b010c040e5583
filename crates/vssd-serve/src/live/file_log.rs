//! Reads the guest helper's log of which file each write is for. `guest-scripts/helper/log.h` has its format.
//!
//! The log is a ring in the guest's own memory. A write's entry is there before the write is, so nothing has to wait.

use std::sync::atomic::Ordering;

use rustc_hash::FxHashMap;
use vm_memory::{Bytes, GuestAddress, GuestAddressSpace, GuestMemoryMmap};
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::Client;
use super::calls::Call;
use super::core::Core;
use super::journal::Journal;
use crate::throttle;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::stats::owners::{Deed, Owner, Writer, owner};
use vssd_model::util::text::of_name;
use vssd_trace::workload::{Directive, LONGEST_TRANSFER};

const HEADER_BYTES: u64 = 64;
const ABANDONED_AT: u64 = 16;
const RING_BYTES: u64 = (1 << 20) - HEADER_BYTES;
/// The guest is not trusted with the server's memory. Later files go into one row.
const MOST_FILES: usize = 1 << 22;
const LONGEST_NAME: usize = 255;
const LONGEST_PATH: usize = 4096;
/// Marks the sectors of a zone append, which has no place yet. `guest-scripts/helper/zones.c` says how it is named.
const APPEND_MARK: u64 = 1 << 63;
const APPEND_SECTOR_BITS: u32 = 16;
/// Far more than can be under way. Beyond it, those that never came are forgotten.
const MOST_APPEND_RUNS: usize = 1 << 18;

/// Its name follows it. Its kind says what `first` and `second` are.
#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    kind: U16,
    name_bytes: U16,
    generation: U32,
    inode: U64,
    first: U64,
    second: U64,
}

/// The kinds of entry. The first five say whose the sectors of a coming write are.
mod kind {
    pub const FILE: u16 = 1;
    pub const JOURNAL: u16 = 2;
    pub const METADATA: u16 = 3;
    pub const SWAP: u16 = 4;
    pub const UNKNOWN: u16 = 5;
    pub const NAME: u16 = 6;
    pub const DELETED: u16 = 7;
    pub const WROTE: u16 = 8;
    pub const MOVED: u16 = 9;
    pub const SYNCS: u16 = 10;
    pub const SYNCED: u16 = 11;
    pub const CALL: u16 = 12;
}

/// An inode's number, which includes its btrfs subvolume, and its generation.
type Key = (u64, u32);

#[derive(Default)]
struct Inode {
    /// 0 until it has been written.
    owner: Owner,
    parent: Key,
    name: Box<str>,
    deleted: bool,
}

#[derive(Default)]
pub(super) struct FileLog {
    address: Option<u64>,
    read: u64,
    inodes: FxHashMap<Key, Inode>,
    owners: Owner,
    /// Since the filesystem last wrote for itself.
    written: FxHashMap<(Owner, Box<str>), u64>,
    /// The owner and the sectors of each run within an append, by what the log has as its first sector.
    appends: FxHashMap<u64, (Owner, u64)>,
}

impl FileLog {
    /// All that the guest has added, or none if the ring makes no sense.
    fn take(&mut self, address: u64, memory: &GuestMemoryMmap) -> Option<Vec<u8>> {
        let at = |offset: u64| GuestAddress(address.wrapping_add(offset));
        let written: u64 = memory.load(at(0), Ordering::Acquire).ok()?;
        let length = written
            .checked_sub(self.read)
            .filter(|&length| length <= RING_BYTES)?;
        let (mut bytes, start) = (vec![0; length as usize], self.read % RING_BYTES);
        let (first, second) = bytes.split_at_mut(length.min(RING_BYTES - start) as usize);
        for (part, offset) in [(first, start), (second, 0)]
            .into_iter()
            .filter(|(part, _)| !part.is_empty())
        {
            memory.read_slice(part, at(HEADER_BYTES + offset)).ok()?;
        }
        self.read = written;
        memory
            .store(written, at(8), Ordering::Release)
            .ok()
            .map(|()| bytes)
    }

    fn inode(&mut self, key: Key) -> Option<&mut Inode> {
        (self.inodes.len() < MOST_FILES || self.inodes.contains_key(&key))
            .then(|| self.inodes.entry(key).or_default())
    }

    fn owner(&mut self, key: Key) -> Owner {
        let next = owner::FIRST_FILE + self.owners;
        let Some(inode) = self.inode(key) else {
            return owner::UNKNOWN;
        };
        if inode.owner != 0 {
            return inode.owner;
        }
        inode.owner = next;
        self.owners += 1;
        next
    }

    /// The helper gives a folder no number.
    fn deed(&mut self, key: Key, deed: Deed) -> Directive {
        let owner = if key.0 == 0 {
            owner::METADATA
        } else {
            self.owner(key)
        };
        Directive::Does { owner, deed }
    }

    fn apply(&mut self, entry: &Entry, name: &[u8]) -> Option<Directive> {
        let name = &name[..name.len().min(LONGEST_NAME)];
        let key = (entry.inode.get(), entry.generation.get());
        let first = entry.first.get();
        let second = entry.second.get();
        let owner = match entry.kind.get() {
            kind::FILE => self.owner(key),
            kind::JOURNAL => owner::JOURNAL,
            kind::METADATA => owner::METADATA,
            kind::SWAP => owner::SWAP,
            kind::UNKNOWN => owner::UNKNOWN,
            kind::NAME => {
                let inode = self.inode(key)?;
                (inode.parent, inode.name, inode.deleted) =
                    ((first, second as u32), of_name(name).into(), false);
                return None;
            }
            kind::DELETED => {
                self.inodes.get_mut(&key)?.deleted = true;
                return Some(self.deed(key, Deed::Moves));
            }
            kind::MOVED => return Some(self.deed(key, Deed::Moves)),
            kind::SYNCS => return Some(self.deed(key, Deed::Syncs)),
            kind::SYNCED => return Some(self.deed(key, Deed::Synced)),
            kind::WROTE => {
                let program = if name.is_empty() || self.written.len() >= MOST_FILES {
                    "?".into()
                } else {
                    of_name(name).into()
                };
                let owner = self.owner(key);
                let sum = self.written.entry((owner, program)).or_default();
                *sum = sum.saturating_add(first);
                return None;
            }
            _ => return None,
        };

        if first & APPEND_MARK != 0 {
            if self.appends.len() == MOST_APPEND_RUNS {
                self.appends.clear();
            }
            self.appends
                .insert(first, (owner, second.clamp(1, 1 << APPEND_SECTOR_BITS)));
            return None;
        }
        let offset = first
            .checked_mul(SECTOR_SIZE)
            .filter(|&offset| offset < 1 << 63)?;
        Some(Directive::Owns {
            owner,
            offset,
            length: second.saturating_mul(SECTOR_SIZE).min(LONGEST_TRANSFER),
        })
    }

    /// From the filesystem's root, which has no entry.
    fn path(&self, inode: &Inode) -> String {
        let (mut path, mut next) = (String::new(), Some(inode));
        while let Some(inode) =
            next.filter(|inode| !inode.name.is_empty() && path.len() < LONGEST_PATH)
        {
            path = format!("/{}{path}", inode.name);
            next = self.inodes.get(&inode.parent);
        }
        path
    }

    /// None between boots.
    pub fn open(&mut self, address: Option<u64>) {
        (self.address, self.read) = (address, 0);
    }

    pub fn place_append(&mut self, core: &mut Core, address: u64, mut offset: u64) {
        let mut key = APPEND_MARK | (address / SECTOR_SIZE) << APPEND_SECTOR_BITS;
        while let Some((owner, sectors)) = self.appends.remove(&key) {
            let length = sectors * SECTOR_SIZE;
            tell(
                core,
                Directive::Owns {
                    owner,
                    offset,
                    length,
                },
            );
            (key, offset) = (key.wrapping_add(sectors), offset + length);
        }
    }

    /// Tells the device whose the coming writes are.
    #[inline]
    pub fn read(&mut self, client: &Client, core: &mut Core) {
        if let (Some(address), Some(memory)) = (self.address, &client.memory) {
            self.read_at(address, &memory.memory(), core);
        }
    }

    fn read_at(&mut self, address: u64, memory: &GuestMemoryMmap, core: &mut Core) {
        let Some(bytes) = self.take(address, memory) else {
            self.address = None;
            (core.observers.journal.iter_mut()).for_each(Journal::lose_calls);
            // Otherwise the guest would wait for room for ever.
            let flag = GuestAddress(address.wrapping_add(ABANDONED_AT));
            memory.store(1u64, flag, Ordering::Release).ok();
            return throttle::warn(
                "the guest's log of files is damaged, so later writes may be put down to the wrong file",
            );
        };
        let mut rest = &bytes[..];
        while let Ok((entry, after)) = Entry::read_from_prefix(rest)
            && let Some((name, after)) = after.split_at_checked(entry.name_bytes.get().into())
        {
            if matches!(entry.kind.get(), kind::JOURNAL | kind::METADATA) {
                self.tell_of_writers(core);
            }
            if let (kind::CALL, Some(journal)) = (entry.kind.get(), &mut core.observers.journal) {
                let file = (entry.inode.get(), entry.generation.get());
                let call = Call::parse(file, entry.first.get(), entry.second.get() as i64, name);
                call.into_iter().for_each(|call| journal.add_call(call));
            } else if let Some(directive) = self.apply(&entry, name) {
                tell(core, directive);
            }
            rest = after;
        }
    }

    fn tell_of_writers(&mut self, core: &mut Core) {
        for ((owner, program), bytes) in std::mem::take(&mut self.written) {
            tell(
                core,
                Directive::Wrote {
                    owner,
                    writer: Box::new(Writer::program(program)),
                    bytes,
                },
            );
        }
    }

    /// Tells the device what the programs wrote in the phase that ends, and at the very end what each file is called.
    pub fn settle(&mut self, client: &Client, core: &mut Core, with_names: bool) {
        self.read(client, core);
        self.tell_of_writers(core);
        let is_named = |inode: &&Inode| with_names && inode.owner != 0 && !inode.name.is_empty();
        for inode @ &Inode { owner, deleted, .. } in self.inodes.values().filter(is_named) {
            let path = self.path(inode).into();
            tell(
                core,
                Directive::Named {
                    owner,
                    path,
                    deleted,
                },
            );
        }
    }
}

/// What is only said of files fails only on a drive without power, which the next request finds out.
fn tell(core: &mut Core, directive: Directive) {
    core.direct(core.clock.now(), &directive).ok();
}
