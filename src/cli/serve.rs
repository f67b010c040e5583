//! `vssd serve`

use std::path::PathBuf;

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::device::DeviceArgs;
use super::output::note;
use super::service::{Service, ServiceArgs};
use crate::config::Registry;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to create the vhost-user socket
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// Where to create the socket for --swap-hints [default: the socket's path with .hints added]
    #[arg(long, value_name = "PATH")]
    hint_socket: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(super) fn main(args: Args, registry: Registry) -> Result<()> {
    let mut service = Service::new(&args.device, &args.service, registry)?;
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    let mut beside = args.socket.clone().into_os_string();
    beside.push(".hints");
    service.listen(&args.socket, &args.hint_socket.unwrap_or(beside.into()))?;
    note(format_args!("serving on {}", args.socket.display()));
    signals.forever().next();
    service.finish().map(drop)
}
