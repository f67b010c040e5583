//! A vhost-user front end that lays out its ring by hand, for requests that no real driver would make.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::sys::socket::{MsgFlags, recv};
use vhost::vhost_user::message::{VhostUserConfigFlags, VhostUserHeaderFlag};
use vhost::vhost_user::{self, VhostUserFrontend};
use vhost::{VhostBackend, VhostUserMemoryRegionInfo, VringConfigData};
use virtio_bindings::virtio_ring::{VRING_DESC_F_INDIRECT, VRING_DESC_F_NEXT, VRING_DESC_F_WRITE};
use vm_memory::{Bytes, FileOffset, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};
use vmm_sys_util::eventfd::{EFD_NONBLOCK, EventFd};

use super::wait_until;

pub const MEMORY: u64 = 1 << 20;
pub const QUEUE_SIZE: u16 = 64;
pub const NEXT: u16 = VRING_DESC_F_NEXT as u16;
pub const WRITE: u16 = VRING_DESC_F_WRITE as u16;
pub const INDIRECT: u16 = VRING_DESC_F_INDIRECT as u16;

pub const AVAILABLE: u64 = 0x1000;
pub const USED: u64 = 0x2000;
pub const TABLE: u64 = 0x3000;
pub const SENT: u64 = 0x1_0000;
pub const ANSWER: u64 = 0x8_0000;

/// Address, length, flags and next.
pub type Descriptor = (u64, u32, u16, u16);

pub fn header(kind: u32, sector: u64) -> Vec<u8> {
    (u128::from(sector) << 64 | u128::from(kind))
        .to_le_bytes()
        .to_vec()
}

pub fn range(sector: u64, sectors: u32, flags: u32) -> Vec<u8> {
    [
        &sector.to_le_bytes()[..],
        &sectors.to_le_bytes(),
        &flags.to_le_bytes(),
    ]
    .concat()
}

pub struct Frontend {
    pub vhost: vhost_user::Frontend,
    stream: UnixStream,
    pub memory: GuestMemoryMmap,
    kick: EventFd,
    pub call: EventFd,
    pub offered: u16,
    pub seen: u16,
    declined: u64,
}

impl Frontend {
    /// Accepts every feature but those in `declined`.
    pub fn connect(socket: &Path, declined: u64) -> Self {
        let file = tempfile::tempfile().unwrap();
        file.set_len(MEMORY).unwrap();
        let memory = GuestMemoryMmap::from_ranges_with_files([(
            GuestAddress(0),
            MEMORY as usize,
            Some(FileOffset::new(file, 0)),
        )])
        .unwrap();
        let mut frontend = Self::negotiate(socket, declined, memory);
        frontend.start_ring(0);
        frontend
    }

    /// As QEMU does when its server has gone: it starts the same ring again from the used index.
    pub fn reconnect(self, socket: &Path) -> Self {
        let used = self.used_index();
        self.reconnect_at(socket, used)
    }

    pub fn reconnect_at(self, socket: &Path, base: u16) -> Self {
        let Self {
            vhost,
            stream,
            memory,
            offered,
            seen,
            declined,
            ..
        } = self;
        drop((vhost, stream));
        let mut frontend = Self {
            offered,
            seen,
            ..Self::negotiate(socket, declined, memory)
        };
        frontend.start_ring(base);
        frontend
    }

    fn negotiate(socket: &Path, declined: u64, memory: GuestMemoryMmap) -> Self {
        let stream = UnixStream::connect(socket).unwrap();
        let mut vhost = vhost_user::Frontend::from_stream(stream.try_clone().unwrap(), 2);
        vhost.set_owner().unwrap();
        vhost
            .set_features(vhost.get_features().unwrap() & !declined)
            .unwrap();
        let protocol = vhost.get_protocol_features().unwrap();
        vhost.set_protocol_features(protocol).unwrap();
        vhost.set_hdr_flags(VhostUserHeaderFlag::NEED_REPLY);
        vhost
            .set_mem_table(&[VhostUserMemoryRegionInfo::from_guest_region(
                memory.iter().next().unwrap(),
            )
            .unwrap()])
            .unwrap();
        let [kick, call] = [(); 2].map(|()| EventFd::new(EFD_NONBLOCK).unwrap());
        Self {
            vhost,
            stream,
            memory,
            kick,
            call,
            offered: 0,
            seen: 0,
            declined,
        }
    }

    pub fn start_ring(&mut self, base: u16) {
        let kick = self.kick.try_clone().unwrap();
        self.start_queue(0, 0, base, &kick);
    }

    /// Its parts lie `shift` bytes after those of the usual ring.
    pub fn start_queue(&mut self, index: usize, shift: u64, base: u16, kick: &EventFd) {
        let host = self.memory.get_host_address(GuestAddress(shift)).unwrap() as u64;
        let ring = VringConfigData {
            queue_max_size: QUEUE_SIZE,
            queue_size: QUEUE_SIZE,
            flags: 0,
            desc_table_addr: host,
            avail_ring_addr: host + AVAILABLE,
            used_ring_addr: host + USED,
            log_addr: None,
        };
        self.vhost.set_vring_num(index, QUEUE_SIZE).unwrap();
        self.vhost.set_vring_base(index, base).unwrap();
        self.vhost.set_vring_addr(index, &ring).unwrap();
        self.vhost.set_vring_call(index, &self.call).unwrap();
        self.vhost.set_vring_kick(index, kick).unwrap();
        self.vhost.set_vring_enable(index, true).unwrap();
        kick.write(1).unwrap();
    }

    pub fn set_writeback(&mut self, writeback: bool) {
        self.vhost
            .set_config(32, VhostUserConfigFlags::WRITABLE, &[writeback.into()])
            .unwrap();
        assert_eq!(self.config(32), u8::from(writeback));
    }

    pub fn poke(&self, address: u64, bytes: &[u8]) {
        self.memory
            .write_slice(bytes, GuestAddress(address))
            .unwrap();
    }

    pub fn peek(&self, address: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.memory
            .read_slice(&mut bytes, GuestAddress(address))
            .unwrap();
        bytes
    }

    pub fn describe(&self, table: u64, descriptors: &[Descriptor]) {
        for (at, &(address, length, flags, next)) in (table..).step_by(16).zip(descriptors) {
            self.poke(
                at,
                &[
                    &address.to_le_bytes()[..],
                    &length.to_le_bytes(),
                    &flags.to_le_bytes(),
                    &next.to_le_bytes(),
                ]
                .concat(),
            );
        }
    }

    pub fn offer(&mut self, head: u16) {
        self.poke(
            AVAILABLE + 4 + 2 * u64::from(self.offered % QUEUE_SIZE),
            &head.to_le_bytes(),
        );
        self.offered = self.offered.wrapping_add(1);
        self.publish();
    }

    pub fn publish(&self) {
        self.memory
            .store(
                self.offered,
                GuestAddress(AVAILABLE + 2),
                std::sync::atomic::Ordering::SeqCst,
            )
            .unwrap();
        self.kick.write(1).unwrap();
    }

    pub fn used_index(&self) -> u16 {
        self.memory
            .load(GuestAddress(USED + 2), std::sync::atomic::Ordering::SeqCst)
            .unwrap()
    }

    pub fn is_dropped(&self) -> bool {
        recv(
            self.stream.as_raw_fd(),
            &mut [0],
            MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT,
        ) == Ok(0)
    }

    pub fn config(&mut self, offset: u32) -> u8 {
        self.vhost
            .get_config(offset, 1, VhostUserConfigFlags::empty(), &[0])
            .unwrap()
            .1[0]
    }

    /// The next completion's head and length; none if the server has dropped the connection.
    pub fn completion(&mut self) -> Option<(u16, u32)> {
        wait_until("a request completes", || {
            self.used_index() != self.seen || self.is_dropped()
        });
        if self.used_index() == self.seen {
            return None;
        }
        let [head, length]: [u32; 2] = self
            .memory
            .read_obj(GuestAddress(
                USED + 4 + 8 * u64::from(self.seen % QUEUE_SIZE),
            ))
            .unwrap();
        self.seen = self.seen.wrapping_add(1);
        Some((head as u16, length))
    }

    /// Makes a request whose two parts are cut at the given places, and returns the answer with the status last.
    pub fn request_cut(
        &mut self,
        sent: &[u8],
        answer: usize,
        cuts: &[usize],
        indirect: bool,
    ) -> Option<Vec<u8>> {
        self.poke(SENT, sent);
        self.poke(ANSWER, &vec![0xee; answer + 1]);
        let mut chain = Vec::new();
        for (base, length, flags) in [(SENT, sent.len(), NEXT), (ANSWER, answer + 1, NEXT | WRITE)]
        {
            let mut edges: Vec<usize> = cuts
                .iter()
                .map(|cut| cut % length.max(1))
                .chain([0, length])
                .collect();
            edges.sort();
            edges.dedup();
            for edge in edges.windows(2) {
                chain.push((
                    base + edge[0] as u64,
                    (edge[1] - edge[0]) as u32,
                    flags,
                    chain.len() as u16 + 1,
                ));
            }
        }
        chain.last_mut().unwrap().2 &= !NEXT;
        self.describe(if indirect { TABLE } else { 0 }, &chain);
        if indirect {
            self.describe(0, &[(TABLE, 16 * chain.len() as u32, INDIRECT, 0)]);
        }
        self.offer(0);
        self.completion().map(|_| self.peek(ANSWER, answer + 1))
    }

    pub fn request(&mut self, sent: &[u8], answer: usize) -> Vec<u8> {
        self.request_cut(sent, answer, &[16, answer], false)
            .expect("the connection was dropped")
    }
}
