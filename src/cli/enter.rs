//! `vssd enter`, with which a guest of `--root` starts its command. It is not for users.

use std::ffi::OsString;
use std::path::PathBuf;

use super::flags::flags;
use crate::guest::Entry;

flags! {
    Args for Entry {
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
        #[arg(long)]
        user: Option<String>,
        #[arg(long)]
        variables: Vec<String>,
        #[arg(long)]
        folder: PathBuf,
    }
}
