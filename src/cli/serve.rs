//! `vssd serve`

use std::path::PathBuf;

use anyhow::Result;
use nix::unistd::{Gid, Group, Uid, getgroups};
use signal_hook::iterator::Signals;

use super::device::DeviceArgs;
use super::service_flags::ServiceFlags;
use crate::files::outputs::Files;
use crate::run::service::{Attachment, ServiceOptions, claim_socket};
use crate::util::process::ending_signals;
use vssd_model::config::{self, Registry};
use vssd_serve::Interface;
use vssd_views::terminal::note;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to create the socket that QEMU connects to
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// Where to create the socket for --swap-hints [default: the socket's path with .hints added]
    #[arg(long, value_name = "PATH")]
    hint_socket: Option<PathBuf>,
    /// Let this group use those two sockets, for a QEMU that runs as another user [default: only you can]
    #[arg(long, value_name = "GROUP", value_parser = parse_group)]
    socket_group: Option<Gid>,
    /// The shortest queue that the VM may have; the guest is told to keep each request within it
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u16).range(4..=1024))]
    queue_size: u16,
    /// Let a running guest go on with this drive, though the drive does not know it as its last user
    #[arg(long)]
    adopt: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    service: ServiceFlags,
}

/// A file can be given only to a group that its owner is in.
fn parse_group(text: &str) -> Result<Gid, String> {
    let named = Group::from_name(text).ok().flatten().map(|group| group.gid);
    let group = named
        .or(text.parse().ok().map(Gid::from_raw))
        .ok_or("there is no such group")?;
    let is_member =
        Gid::effective() == group || getgroups().is_ok_and(|groups| groups.contains(&group));
    match is_member || Uid::effective().is_root() {
        true => Ok(group),
        false => Err(format!(
            "you are not in that group; `sudo usermod -aG {text} $USER` and a new login would do"
        )),
    }
}

pub(super) fn main(args: Args, registry: Registry) -> Result<()> {
    let mut beside = args.socket.clone().into_os_string();
    beside.push(".hints");
    let hint_socket = args.hint_socket.unwrap_or(beside.into());

    let options = ServiceOptions::from(args.service);
    let mut files = Files::default();
    let config = args.device.one_config(
        registry,
        "--record the run, and give `vssd compare` the list",
    )?;
    let mut plan = args.device.plan(config, &options, false, &mut files)?;

    let settings = plan.settings()?;
    let interface = options.interface(&settings)?;
    let takes_hints = settings.get(config::keys::HINTS) != "off";
    for socket in [&args.socket]
        .into_iter()
        .chain(takes_hints.then_some(&hint_socket))
    {
        claim_socket(&mut files, socket)?;
    }

    let mut service = plan.start()?;
    if interface == Interface::Virtio && !service.drive.lock().device().info().write_cache {
        note(
            "a guest has switched this drive's write cache off; it stays off until a guest switches it on",
        );
    }

    let mut signals = Signals::new(ending_signals())?;
    service.listen(&Attachment {
        interface,
        socket: &args.socket,
        hint_socket: &hint_socket,
        group: args.socket_group,
        queue_size: args.queue_size,
        adopts: args.adopt,
        is_own_guest: false,
    })?;
    note(format_args!("serving on {}", args.socket.display()));
    signals.forever().next();
    plan.conclude(service).map(drop)
}
