//! `vssd top`

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::Result;

use crate::error::refuse;
use crate::frontend::live::control;
use crate::views::top;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The control socket of the running device
    #[arg(long, value_name = "PATH")]
    control: PathBuf,
}

pub(super) fn main(args: &Args) -> Result<()> {
    let first = control::stats(&args.control)?;
    if !std::io::stdout().is_terminal() {
        refuse!("top needs a terminal; `vssd stats` prints the counters once");
    }
    top::show(first, || control::stats(&args.control))
}
