//! A trace that has been read, and can be replayed any number of times.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::Sender;

use anyhow::{Context, Result};

use super::event::{Directive, Event, Request};
use super::formats::{Columns, Format, Unnamed, recording};
use super::generate::Generator;
use super::reader::Reader;
use super::sources::Unpacker;
use super::spool::{DeviceKeys, Parsed, Spool, SpoolReader, Spooled};
use super::volumes::Sightings;
use crate::compression::Input;
use vssd_model::address::Nanos;
use vssd_model::stats;

const EXPANSION_LIMIT: u64 = 256 << 20;

/// Each field but the last is the flag of that name of `vssd replay`.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub format: Option<Format>,
    pub columns: Option<Columns>,
    pub volume: Option<String>,
    pub unnamed: Option<Unnamed>,
    pub skip_bad_lines: bool,
    pub expansion_limit: Option<u64>,
    pub ignores_times: bool,
}

pub struct Trace {
    pub(crate) spool: Spool,
    /// For each volume, which sightings of its requests count; none if it is left out.
    pub(crate) stages: Vec<Option<u8>>,
    pub(crate) totals: Sightings,
    /// A recording's device.
    pub device: Option<DeviceKeys>,
    /// For a recording of `vssd watch`.
    pub watch: Option<stats::Watch>,
    pub about: stats::Trace,
}

impl Trace {
    /// The paths are files, folders or archives of one trace. `-` is stdin.
    pub fn open(paths: &[PathBuf], options: &ReadOptions) -> Result<Self> {
        Self::open_aloud(paths, options, None)
    }

    /// The listener hears of each part as soon as it has been parsed.
    pub fn open_aloud(
        paths: &[PathBuf],
        options: &ReadOptions,
        listener: Option<Sender<Parsed>>,
    ) -> Result<Self> {
        let first = paths
            .first()
            .map(|path| path.display().to_string())
            .filter(|name| name != "-")
            .unwrap_or("stdin".into());
        let name = if paths.len() > 1 {
            format!("{first} and {} more", paths.len() - 1)
        } else {
            first
        };
        let mut reader = Reader::new(options, listener);
        Unpacker::new(options.expansion_limit.unwrap_or(EXPANSION_LIMIT))
            .paths(paths, &mut |file| reader.take_file(file))?;
        reader.finish(&name).context(name)
    }

    pub fn read(name: &str, input: Input<'_>, options: &ReadOptions) -> Result<Self> {
        let mut reader = Reader::new(options, None);
        Unpacker::new(options.expansion_limit.unwrap_or(EXPANSION_LIMIT)).stream(
            name,
            input,
            &mut |file| reader.take_file(file),
        )?;
        reader.finish(name).with_context(|| name.to_owned())
    }

    pub fn generated(generator: &Generator) -> Result<Self> {
        let mut text = Vec::new();
        recording::write_header(
            &mut text,
            &serde_json::json!({ "size": generator.size }),
            false,
            false,
        )?;
        generator
            .requests()?
            .try_for_each(|request| recording::write_event(&mut text, &Event::Request(request)))?;
        recording::write_end(&mut text)?;
        Self::read("generated", Box::new(&text[..]), &ReadOptions::default())
    }

    /// The keys of the recorded drive. An image has its own, unless the recorded run began on it.
    pub fn drive_keys(&self, is_on_image: bool) -> &[(String, String)] {
        let applies = !is_on_image || self.about.began_on_image;
        self.device
            .as_deref()
            .filter(|_| applies)
            .unwrap_or_default()
    }

    pub(crate) fn has_faults(&self) -> bool {
        self.spool.directives().any(Directive::is_fault)
    }

    /// Each event with the number of its volume, at times that start near zero.
    pub(crate) fn events(&self) -> Events<'_> {
        self.events_from(0)
    }

    /// Each with its volume.
    pub(crate) fn requests(&self) -> impl Iterator<Item = io::Result<(u32, Request)>> {
        self.events().filter_map(|event| match event {
            Ok((volume, Event::Request(request))) => Some(Ok((volume, request))),
            Ok((_, Event::Directive(..))) => None,
            Err(error) => Some(Err(error)),
        })
    }

    /// Without so many chunks at its start.
    pub(crate) fn events_from(&self, chunk: usize) -> Events<'_> {
        Events {
            counted: Counted {
                stages: &self.stages,
                start: self.totals.first,
            },
            spooled: self.spool.read_from(chunk),
        }
    }
}

/// Which of the spooled events count, and from when.
#[derive(Clone, Copy)]
pub struct Counted<'a> {
    /// For each volume, the stage whose sightings count.
    pub stages: &'a [Option<u8>],
    /// The time that becomes zero.
    pub start: Nanos,
}

impl Counted<'_> {
    #[inline]
    pub fn has(&self, volume: u32, stage: u8) -> bool {
        self.stages.get(volume as usize) == Some(&Some(stage))
    }

    #[inline]
    pub fn time_of(&self, spooled: Nanos) -> Nanos {
        spooled.saturating_sub(self.start)
    }
}

pub struct Events<'a> {
    pub counted: Counted<'a>,
    pub spooled: SpoolReader<'a>,
}

impl Iterator for Events<'_> {
    type Item = io::Result<(u32, Event)>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.spooled.next()? {
                Ok(Spooled {
                    volume,
                    stage,
                    mut event,
                }) if self.counted.has(volume, stage) => {
                    *event.time_mut() = self.counted.time_of(event.time());
                    return Some(Ok((volume, event)));
                }
                Ok(_) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}
