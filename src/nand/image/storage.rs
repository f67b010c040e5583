//! What an image needs from its file. Tests put one in its place that loses unsynced writes.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

pub(crate) trait Storage: Send {
    fn length(&self) -> io::Result<u64>;
    fn read(&self, into: &mut [u8], offset: u64) -> io::Result<()>;
    fn write(&mut self, from: &[u8], offset: u64) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
}

impl Storage for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }

    fn write(&mut self, from: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(from, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
