//! The control socket: one line of text in, one line of JSON out.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use serde_json::{Value, json};

use super::{Drive, SharedDrive};
use crate::reactor::{Connection, Protocol};
use vssd_model::stats::Stats;
use vssd_trace::workload::Directive;

const VHOST_HEADER_BYTES: usize = 12;
const LONGEST_LINE: usize = 256;
/// A client that does not read its replies is dropped after this long.
const PATIENCE: Duration = Duration::from_secs(2);

/// Puts counters into words, with or without details.
pub type Summary = fn(&Stats, bool) -> String;

pub struct Control {
    drive: SharedDrive,
    summary: Summary,
    line: Vec<u8>,
}

impl Protocol for Control {
    type Shared = (SharedDrive, Summary);
    const MOST_CLIENTS: usize = 64;

    fn connected((drive, summary): &Self::Shared, stream: &mut UnixStream) -> io::Result<Self> {
        // Reads follow readiness, so only a reply can block.
        stream.set_nonblocking(false)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            drive: drive.clone(),
            summary: *summary,
            line: Vec::new(),
        })
    }

    fn readable(&mut self, stream: &mut UnixStream) -> io::Result<Connection> {
        let mut bytes = [0; LONGEST_LINE];
        let length = stream.read(&mut bytes)?;

        for &byte in &bytes[..length] {
            let reply = match byte {
                b'\n' => self.reply(),
                _ if self.line.len() == LONGEST_LINE => Err(format!(
                    "a command is one line of at most {LONGEST_LINE} bytes"
                )),
                _ => {
                    self.line.push(byte);
                    continue;
                }
            };
            stream.write_all(
                format!(
                    "{}\n",
                    reply.unwrap_or_else(|error| json!({ "error": error }))
                )
                .as_bytes(),
            )?;
            if byte != b'\n' {
                return Ok(Connection::Closed);
            }
            self.line.clear();
        }

        Ok(if length == 0 {
            Connection::Closed
        } else {
            Connection::Open
        })
    }
}

impl Control {
    fn reply(&self) -> Result<Value, String> {
        let line = String::from_utf8_lossy(&self.line);
        let words: Vec<&str> = line.split_whitespace().collect();
        let in_full = || Drive::stats_with_lifetime(&self.drive);
        match words[..] {
            ["stats"] => Ok(self.drive.lock().stats().to_value()),
            ["stats", "lifetime"] => Ok(in_full().to_value()),
            ["summary"] | ["summary", "details"] => {
                Ok(json!({ "text": (self.summary)(&in_full(), words.len() > 1) }))
            }
            _ => match Directive::parse(&words).filter(Directive::is_for_users) {
                Some(Directive::Mark(name)) => self.drive.lock().mark(&name),
                Some(command) => self.drive.lock().direct(command).map_err(|error| error.to_string()),
                None => Err(
                    "the commands are stats [lifetime], summary, reset, clean, mark NAME, cut [N], and fail read|program|erase"
                        .into(),
                ),
            }
            .map(|()| json!({ "ok": true })),
        }
    }
}

/// Sends one command to a live device.
pub fn ask(socket: &Path, command: &str) -> anyhow::Result<Value> {
    if crate::socket::is_for_qemu(socket) {
        bail!(
            "{} is a socket for QEMU, not the control socket; start the server with --control PATH, and give that path",
            socket.display()
        );
    }

    let exchange = || -> io::Result<String> {
        let (mut stream, mut reply) = (UnixStream::connect(socket)?, String::new());
        // Cleaning a large device may take any time.
        stream.set_read_timeout((command != "clean").then_some(Duration::from_secs(60)))?;
        // Another vhost-user server waits for a whole header before it hangs up.
        stream.write_all(format!("{command:<VHOST_HEADER_BYTES$}\n").as_bytes())?;
        BufReader::new(stream).read_line(&mut reply).map(|_| reply)
    };
    let hint = || {
        format!(
            "no device answers on {}; start `vssd run` or `vssd serve` with --control and that path",
            socket.display()
        )
    };

    let reply: Value = serde_json::from_str(&exchange().with_context(hint)?).with_context(hint)?;
    if let Some(error) = reply["error"].as_str() {
        bail!("{error}");
    }
    Ok(reply)
}

pub fn stats(socket: &Path) -> anyhow::Result<Stats> {
    Ok(Stats::from_saved(ask(socket, "stats")?)?)
}
