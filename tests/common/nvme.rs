//! A small NVMe driver on the `vfio_user` crate's client, with one command in flight on each of its two queues.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use nix::sys::memfd::{MFdFlags, memfd_create};
use vmm_sys_util::eventfd::{EFD_NONBLOCK, EventFd};

const PAGE: u64 = 4096;
const ENTRIES: u64 = 8;
/// The queues take the four pages before it.
pub const LIST: u64 = 4 * PAGE;
pub const DATA: u64 = 8 * PAGE;
pub const MEMORY: u64 = 1 << 20;
pub const ADMIN: usize = 0;
pub const IO: usize = 1;

/// The status code with its type, or the result.
pub type Answer = Result<u64, u16>;

pub struct Nvme {
    client: vfio_user::Client,
    memory: File,
    interrupts: [EventFd; 2],
    sent: [u64; 2],
    reaped: [u64; 2],
    pub namespace: u32,
    pub block_size: u64,
    /// Of the next command alone, in place of those to `DATA`.
    pub pointers: Option<[u64; 2]>,
}

impl Nvme {
    pub fn connect(socket: &Path, block_size: u64) -> Self {
        let mut client = vfio_user::Client::new(socket).unwrap();
        let memory = File::from(memfd_create("guest", MFdFlags::MFD_CLOEXEC).unwrap());
        memory.set_len(MEMORY).unwrap();
        client.dma_map(0, 0, MEMORY, memory.as_raw_fd()).unwrap();
        let interrupts = [(); 2].map(|()| EventFd::new(EFD_NONBLOCK).unwrap());
        // MSI-X is the third kind, and these flags say that events are to be triggered.
        for (vector, event) in (0..).zip(&interrupts) {
            client
                .set_irqs(2, 0x24, vector, 1, &[event.as_raw_fd()])
                .unwrap();
        }

        let mut nvme = Self {
            client,
            memory,
            interrupts,
            sent: [0; 2],
            reaped: [0; 2],
            namespace: 1,
            block_size,
            pointers: None,
        };
        nvme.reset();
        nvme
    }

    pub fn register(&mut self, offset: u64) -> u32 {
        let mut bytes = [0; 4];
        self.client.region_read(0, offset, &mut bytes).unwrap();
        u32::from_le_bytes(bytes)
    }

    pub fn set_register(&mut self, offset: u64, value: u64) {
        self.client
            .region_write(0, offset, &(value as u32).to_le_bytes())
            .unwrap();
    }

    pub fn reset(&mut self) {
        self.set_register(0x14, 0);
        self.poke(0, &[0; LIST as usize]);
        (self.sent, self.reaped) = ([0; 2], [0; 2]);
        for (offset, value) in [
            (0x24, (ENTRIES - 1) * 0x1_0001),
            (0x28, 0),
            (0x30, PAGE),
            (0x14, 0x46_0061),
        ] {
            self.set_register(offset, value);
        }
        assert_eq!(self.register(0x1c), 1);

        let queue = (ENTRIES as u32 - 1) << 16 | 1;
        for (opcode, page, flags) in [(0x05, 3, 0b11), (0x01, 2, 0b01)] {
            self.pointers = Some([page * PAGE, 0]);
            self.command(ADMIN, opcode, &[queue, 1 << 16 | flags], 0)
                .unwrap();
        }
    }

    pub fn shut_down(&mut self) {
        self.set_register(0x14, 0x46_4061);
        assert_eq!(self.register(0x1c) >> 2, 0b10);
    }

    pub fn poke(&self, address: u64, bytes: &[u8]) {
        self.memory.write_all_at(bytes, address).unwrap();
    }

    pub fn peek(&self, address: u64, length: u64) -> Vec<u8> {
        let mut bytes = vec![0; length as usize];
        self.memory.read_exact_at(&mut bytes, address).unwrap();
        bytes
    }

    /// `dwords` start with dword 10. The data is `length` bytes at `DATA`.
    pub fn submit(&mut self, queue: usize, opcode: u32, dwords: &[u32], length: u64) {
        let pages = (1..length.div_ceil(PAGE)).map(|page| DATA + page * PAGE);
        let pointers = self.pointers.take().unwrap_or_else(|| {
            self.poke(LIST, &pages.flat_map(u64::to_le_bytes).collect::<Vec<u8>>());
            [DATA, if length > 2 * PAGE { LIST } else { DATA + PAGE }]
        });
        let mut entry = [opcode, self.namespace, 0, 0, 0, 0]
            .map(u32::to_le_bytes)
            .concat();
        entry.extend(pointers.iter().flat_map(|pointer| pointer.to_le_bytes()));
        entry.extend(dwords.iter().flat_map(|dword| dword.to_le_bytes()));
        entry.resize(64, 0);

        self.poke(
            2 * queue as u64 * PAGE + self.sent[queue] % ENTRIES * 64,
            &entry,
        );
        self.sent[queue] += 1;
        self.set_register(0x1000 + 8 * queue as u64, self.sent[queue] % ENTRIES);
    }

    pub fn poll(&mut self, queue: usize) -> Option<Answer> {
        let (address, reaped) = ((2 * queue as u64 + 1) * PAGE, self.reaped[queue]);
        let entry = || self.peek(address + reaped % ENTRIES * 16, 16);
        if number(&entry(), 14, 2) & 1 == reaped / ENTRIES % 2 {
            return None;
        }
        // The first look may have begun before the entry was whole.
        let (result, status) = (
            number(&entry(), 0, 8),
            number(&entry(), 14, 2) as u16 >> 1 & 0x7ff,
        );
        self.reaped[queue] += 1;
        self.set_register(0x1004 + 8 * queue as u64, self.reaped[queue] % ENTRIES);
        Some(if status == 0 { Ok(result) } else { Err(status) })
    }

    /// Like a real driver, it looks only after an interrupt.
    pub fn wait(&mut self, queue: usize) -> Answer {
        loop {
            let mut event = libc::pollfd {
                fd: self.interrupts[queue].as_raw_fd(),
                events: libc::POLLIN,
                revents: 0,
            };
            // SAFETY: it is given one valid entry.
            let ready = unsafe { libc::poll(&mut event, 1, 120_000) };
            assert_eq!(ready, 1, "no interrupt came");
            self.interrupts[queue].read().unwrap();
            if let Some(answer) = self.poll(queue) {
                return answer;
            }
        }
    }

    pub fn command(&mut self, queue: usize, opcode: u32, dwords: &[u32], length: u64) -> Answer {
        self.submit(queue, opcode, dwords, length);
        self.wait(queue)
    }

    /// `more` goes into dword 12 beside the count of blocks, and into dword 13.
    pub fn blocks(&mut self, opcode: u32, offset: u64, length: u64, more: [u32; 2]) -> Answer {
        let (first, count) = (offset / self.block_size, (length / self.block_size) as u32);
        self.command(
            IO,
            opcode,
            &[
                first as u32,
                (first >> 32) as u32,
                (count - 1) | more[0],
                more[1],
            ],
            length.min(MEMORY - DATA),
        )
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Answer {
        self.poke(DATA, bytes);
        self.blocks(0x01, offset, bytes.len() as u64, [0; 2])
    }

    pub fn read(&mut self, offset: u64, length: u64) -> Result<Vec<u8>, u16> {
        self.poke(DATA, &vec![0xee; length as usize]);
        self.blocks(0x02, offset, length, [0; 2])
            .map(|_| self.peek(DATA, length))
    }

    pub fn flush(&mut self) -> Answer {
        self.command(IO, 0x00, &[], 0)
    }

    pub fn deallocate(&mut self, offset: u64, length: u64) -> Answer {
        let range = [(length / self.block_size) << 32, offset / self.block_size];
        self.poke(DATA, &range.map(u64::to_le_bytes).concat());
        self.command(IO, 0x09, &[0, 1 << 2], 16)
    }

    /// The first 512 bytes, for the first endurance group. `page` may have the log's own field above its number.
    pub fn log(&mut self, page: u32) -> Vec<u8> {
        self.command(ADMIN, 0x02, &[127 << 16 | page, 1 << 16], 512)
            .unwrap();
        self.peek(DATA, 512)
    }
}

/// A little-endian field of up to eight bytes.
pub fn number(bytes: &[u8], offset: usize, length: usize) -> u64 {
    bytes[offset..offset + length]
        .iter()
        .rfold(0, |number, &byte| number << 8 | u64::from(byte))
}
