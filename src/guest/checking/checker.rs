//! Asks the host for one disk after another, and checks each without starting any process but the check's own.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{FromRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rustix::fs::inotify;

use super::mounting::Disk;
use super::running::Output;
use super::{EncodedPath, Order, Verdict, variable};

/// `guest-scripts/crash-test.sh` knows it.
const UNFIT_FOR_ANOTHER: u8 = 75;

/// The guest's report port.
struct Host(BufReader<File>);

impl Host {
    fn inherited() -> Result<Self> {
        // SAFETY: init has the port open as this descriptor, and nothing else in this program uses it.
        let port = unsafe { File::from_raw_fd(3) };
        // A copy is closed when a check starts.
        Ok(Self(BufReader::with_capacity(1 << 16, port.try_clone()?)))
    }

    fn tell(&mut self, report: &str) -> Result<String> {
        let mut answer = String::new();
        (self.0.get_mut()).write_all(format!("{report}\n").as_bytes())?;
        self.0.read_line(&mut answer)?;
        Ok(answer)
    }

    /// With the acknowledged lines.
    fn order(&mut self) -> Result<Option<(Order, Vec<u8>)>> {
        let answer = self.tell("order")?;
        if answer == "none\n" {
            return Ok(None);
        }
        let order: Order = serde_json::from_str(&answer)?;
        let mut acknowledged = vec![0; order.acknowledged_bytes];
        self.0.read_exact(&mut acknowledged)?;
        Ok(Some((order, acknowledged)))
    }
}

/// Notes which of some files are opened.
struct Lookout {
    events: OwnedFd,
    /// None for a file that is not there.
    watches: Vec<Option<i32>>,
}

impl Lookout {
    fn new(files: &[EncodedPath], mount: &Path) -> Result<Self> {
        let events = inotify::init(inotify::CreateFlags::CLOEXEC | inotify::CreateFlags::NONBLOCK)?;
        let once = inotify::WatchFlags::OPEN | inotify::WatchFlags::ONESHOT;
        let watch = |file: &EncodedPath| inotify::add_watch(&events, file.within(mount), once).ok();
        let watches = files.iter().map(watch).collect();
        Ok(Self { events, watches })
    }

    fn opened(self) -> Vec<usize> {
        let (mut buffer, mut opened) = ([MaybeUninit::uninit(); 4096], Vec::new());
        let mut events = inotify::Reader::new(&self.events, &mut buffer);
        while let Ok(event) = events.next() {
            if event.events().contains(inotify::ReadFlags::OPEN) {
                opened.extend(self.watches.iter().position(|it| *it == Some(event.wd())));
            }
        }
        opened
    }
}

fn check(order: &Order, command: &[OsString], disk: &Disk, output: &mut Output) -> Result<Verdict> {
    if let Err(cause) = disk.mount(&order.mounting) {
        output.say(&format!("{cause:#}"))?;
        return Ok(Verdict::Unmountable);
    }
    if let Some(own) = &order.own_check {
        return own.run(disk, output);
    }
    let lookout = (!order.suspects.is_empty()).then(|| Lookout::new(&order.suspects, &disk.place));
    let (program, arguments) = command.split_first().context("there is no check")?;
    let mut command = Command::new(program);
    command.args(arguments).env("VSSD_PHASE", &order.phase);
    // By its name, since it may lie within a folder that has just been mounted.
    command.current_dir(std::env::current_dir()?);
    let lookout = lookout.transpose()?;
    Ok(Verdict::Ran {
        code: output.run(command)?,
        opened: lookout.map(Lookout::opened).unwrap_or_default(),
    })
}

/// Returns the exit code.
pub(crate) fn check_cuts(command: &[OsString]) -> Result<u8> {
    let given = variable("VSSD_CHECKER")?;
    let (port, device) = given.split_once(' ').context("no port is given")?;
    let acknowledged = PathBuf::from(variable("VSSD_ACKNOWLEDGED")?);
    let (mut host, disk) = (Host::inherited()?, Disk::new(device.into()));
    let mut output = Output::new(File::options().write(true).open(port)?);
    // A check inherits this, and may then be chosen when memory runs out.
    std::fs::write("/proc/self/oom_score_adj", "0")?;
    nix::sys::prctl::set_child_subreaper(true)?;

    let at_first = disk.users()?;
    while let Some((order, lines)) = host.order()? {
        std::fs::write(&acknowledged, lines)?;
        let verdict = check(&order, command, &disk, &mut output)?;
        disk.unmount();
        if let bytes @ 1.. = output.take_count() {
            host.tell(&format!("wrote {bytes}"))?;
        }
        host.tell(&format!("checked {}", serde_json::to_string(&verdict)?))?;
        // Whatever still holds the disk would show the next check what it has cached.
        if disk.is_held() || disk.users()? != at_first {
            return Ok(UNFIT_FOR_ANOTHER);
        }
        if order.mounting.is_zoned {
            break;
        }
    }
    Ok(0)
}
