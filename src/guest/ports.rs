//! How the ports of one boot reach the host: through QEMU's virtio-serial, or through the virtual clock's exchanges.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};

use super::Guest;
use crate::frontend::live::ports::Ports;

/// The host's ends, which are served in this order.
#[derive(Default)]
pub(super) struct HostEnds {
    listening: Vec<(&'static str, UnixListener)>,
    connected: Vec<(&'static str, UnixStream)>,
    /// An exchange may be waiting on one of these when the boot ends.
    guest_ends: Vec<UnixStream>,
}

impl HostEnds {
    pub fn for_qemu(guest: &Guest, names: &[&'static str]) -> io::Result<Self> {
        let mut ends = Self::default();
        for &name in names {
            std::fs::remove_file(guest.file(name)).ok();
            let listener = UnixListener::bind(guest.file(name))?;
            listener.set_nonblocking(true)?;
            ends.listening.push((name, listener));
        }
        Ok(ends)
    }

    pub fn for_exchanges(names: &[&'static str]) -> io::Result<(Self, Ports)> {
        let (mut ends, mut ports) = (Self::default(), Ports::default());
        for &name in names {
            let (ours, theirs) = UnixStream::pair()?;
            ends.connected.push((name, ours));
            ends.guest_ends.push(theirs.try_clone()?);
            ports.add(name, theirs);
        }
        Ok((ends, ports))
    }

    /// The next port, if the guest's side of it is there.
    pub fn accept(&mut self) -> Option<(&'static str, UnixStream)> {
        if !self.connected.is_empty() {
            return Some(self.connected.remove(0));
        }
        let (stream, _) = self.listening.first()?.1.accept().ok()?;
        Some((self.listening.remove(0).0, stream))
    }
}

impl Drop for HostEnds {
    fn drop(&mut self) {
        for end in &self.guest_ends {
            end.shutdown(Shutdown::Both).ok();
        }
    }
}
