//! A listening Unix socket that only its owner can use, and that is removed with it.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, fchmod};

pub(crate) struct OwnedSocket {
    pub listener: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl OwnedSocket {
    /// Replaces a socket that nobody listens on, and nothing else.
    pub fn bind(path: &Path) -> Result<Self> {
        let Ok(address) = UnixAddr::new(path) else {
            bail!("the socket path {} is longer than the 107 bytes that Linux allows", path.display());
        };
        if let Ok(existing) = path.symlink_metadata() {
            if !existing.file_type().is_socket() {
                bail!("{} exists and is not a socket; choose another path", path.display());
            }
            // A datagram probe tells a dead socket from a live one without taking a turn as its client.
            match UnixDatagram::unbound()?.connect(path) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    std::fs::remove_file(path)
                        .with_context(|| format!("cannot replace the stale socket {}", path.display()))?;
                }
                _ => bail!("{} is in use by a running server; stop it, or choose another path", path.display()),
            }
        }
        let fd = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
        // The file takes its mode from the socket, so it is private from its first moment.
        fchmod(&fd, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket::bind(fd.as_raw_fd(), &address)
            .with_context(|| format!("cannot create the socket {}", path.display()))?;
        socket::listen(&fd, Backlog::MAXCONN)?;
        Ok(Self { listener: fd.into(), path: path.to_owned(), inode: path.symlink_metadata()?.ino() })
    }
}

impl Drop for OwnedSocket {
    fn drop(&mut self) {
        if self.path.symlink_metadata().is_ok_and(|now| now.ino() == self.inode) {
            std::fs::remove_file(&self.path).ok();
        }
    }
}
