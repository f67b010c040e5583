//! Writing results: to the terminal, and to files that are checked before the work begins.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};

use crate::error::{ConfigError, refuse};

#[derive(Debug, thiserror::Error)]
#[error("the output was closed")]
pub(super) struct ClosedPipe;

pub(super) fn print(text: impl Display) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(ClosedPipe.into()),
        outcome => outcome.context("cannot write the output"),
    }
}

/// A line on stderr, which unlike `eprintln!` cannot panic.
pub(super) fn note(text: impl Display) {
    writeln!(std::io::stderr(), "vssd: {text}").ok();
}

/// A file for a result that comes at the end. A bad path fails now, and an old result stays until then.
pub(super) struct ResultFile {
    pub path: PathBuf,
}

impl ResultFile {
    pub fn check(path: &Path) -> Result<Self> {
        let writable = match path.metadata() {
            Ok(existing) if existing.is_dir() => Err(ErrorKind::IsADirectory.into()),
            Ok(_) => nix::unistd::access(path, nix::unistd::AccessFlags::W_OK).map_err(std::io::Error::from),
            Err(_) => File::create(path).and_then(|_| std::fs::remove_file(path.canonicalize()?)),
        };
        writable.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned() })
    }

    pub fn write_report(&self, results: &[(String, serde_json::Value)]) -> Result<()> {
        self.write(crate::stats::html::report(None, results)?)
    }

    pub fn write(&self, text: impl Display) -> Result<()> {
        std::fs::write(&self.path, text.to_string()).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// Refuses two of these files being one, where writing the one would destroy the other.
pub(super) fn refuse_to_overwrite(paths: &[Option<&PathBuf>]) -> Result<(), ConfigError> {
    let identity = |path: &PathBuf| match path.metadata() {
        Ok(file) => file.is_file().then(|| Ok((file.dev(), file.ino()))),
        Err(_) => std::path::absolute(path).ok().map(Err),
    };
    let paths: Vec<&PathBuf> = paths.iter().copied().flatten().collect();
    for (index, path) in paths.iter().enumerate() {
        if identity(path).is_some() && paths[..index].iter().any(|earlier| identity(earlier) == identity(path)) {
            refuse!("{} is named for two purposes, and one would overwrite the other", path.display());
        }
    }
    Ok(())
}

/// Counts requests on stderr, if that is a terminal.
pub(super) fn progress_bar(requests: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left").expect("the template is valid");
    ProgressBar::new(requests).with_style(style)
}
