//! Writes a recording, compressed if its name ends in .gz or .zst.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use flate2::write::GzEncoder;

use super::event::Event;
use super::formats::recording;
use crate::compression::decompress;
use vssd_model::stats::Watch;

enum Sink {
    Plain(Box<dyn Write + Send>),
    Gzip(GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
}

impl Sink {
    fn for_file(file: File, path: &Path) -> io::Result<Self> {
        Ok(
            match path.extension().and_then(|extension| extension.to_str()) {
                Some("gz") => Sink::Gzip(GzEncoder::new(file, flate2::Compression::fast())),
                Some("zst") => Sink::Zstd(zstd::Encoder::new(file, 0)?),
                _ => Sink::Plain(Box::new(file)),
            },
        )
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Sink::Plain(out) => out.write(bytes),
            Sink::Gzip(out) => out.write(bytes),
            Sink::Zstd(out) => out.write(bytes),
        }
    }

    /// Also ends a compressed stream, so it is called once.
    fn flush(&mut self) -> io::Result<()> {
        match self {
            Sink::Plain(out) => out.flush(),
            Sink::Gzip(out) => out.try_finish(),
            Sink::Zstd(out) => out.do_finish(),
        }
    }
}

pub struct Recorder {
    out: BufWriter<Sink>,
    name: String,
    /// A failure ends the recording, not the device, and is reported at the end.
    outcome: io::Result<()>,
}

impl Recorder {
    /// Without a file it writes to stdout. `device` holds the profile keys that replay starts from.
    /// `on_image` says that the drive has a past, which the recording lacks.
    pub fn create(
        file: Option<(File, &Path)>,
        device: &serde_json::Value,
        on_image: bool,
        needs_newest: bool,
    ) -> Result<Self> {
        let name = file
            .as_ref()
            .map_or("the output".into(), |(_, path)| path.display().to_string());
        let sink = match file {
            None => Sink::Plain(Box::new(io::stdout())),
            Some((file, path)) => Sink::for_file(file, path)?,
        };
        let mut out = BufWriter::with_capacity(1 << 16, sink);
        let outcome = recording::write_header(&mut out, device, on_image, needs_newest);
        Ok(Self { out, name, outcome })
    }

    /// Writes a finished recording again, compressed as the new file's name asks.
    pub fn copy(from: File, to: File, path: &Path) -> Result<()> {
        let mut sink = Sink::for_file(to, path)?;
        let copied = io::copy(&mut decompress(Box::new(from))?, &mut sink);
        (copied.and_then(|_| sink.flush()))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Says whether the recording is still whole.
    pub fn record(&mut self, event: &Event) -> bool {
        if self.outcome.is_ok() {
            self.outcome = recording::write_event(&mut self.out, event);
        }
        self.outcome.is_ok()
    }

    /// At the start, and again at the end, when its totals are known.
    pub fn describe(&mut self, watch: &Watch) {
        if self.outcome.is_ok() {
            self.outcome = recording::write_watch(&mut self.out, watch);
        }
    }

    pub fn finish(mut self) -> Result<()> {
        let outcome = self
            .outcome
            .and_then(|()| recording::write_end(&mut self.out))
            .and_then(|()| self.out.flush());
        outcome.with_context(|| format!("the recording in {} is incomplete", self.name))
    }
}
