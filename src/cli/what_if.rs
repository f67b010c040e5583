//! `vssd run --compare`: the run's own requests, replayed under other policies.

use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempPath;

use super::device::DeviceArgs;
use super::files::Output;
use super::output::note;
use super::sweep::{self, Combination, Shard};
use crate::config::Registry;
use crate::error::refuse;
use crate::stats::Stats;
use crate::views::table;
use crate::workload::{ReadOptions, ReplayOptions, Trace};

pub(super) struct WhatIf {
    combinations: Vec<Combination>,
    recording: PathBuf,
    _temporary: Option<TempPath>,
}

impl WhatIf {
    /// Checks the lists before the guest boots, and names a recording if the user has not.
    pub fn new(
        lists: &[String],
        device: &DeviceArgs,
        registry: &Registry,
        record: &mut Option<PathBuf>,
    ) -> Result<Option<Self>> {
        if lists.is_empty() {
            return Ok(None);
        }
        if device.image.is_some() {
            refuse!("--compare replays on fresh devices, which cannot start from --image; leave one of them out");
        }
        let mut pairs = Vec::new();
        for list in lists {
            let Some((key, values)) = list.split_once('=') else {
                refuse!("--compare takes KEY=LIST, like buffer=lru,fab,bplru, not `{list}`")
            };
            // The flags' names work as well as the keys.
            pairs.push((
                key.replace("buffer-size", "buffer.size").replace("swap-hints", "hints.mode"),
                values.to_owned(),
            ));
        }
        let combinations = sweep::spread(
            vec![Combination { label: String::new(), config: device.config(registry.clone())? }],
            &pairs,
        )?;
        let temporary = record
            .is_none()
            .then(|| tempfile::Builder::new().suffix(".zst").tempfile())
            .transpose()?
            .map(|file| file.into_temp_path());
        let recording = record.get_or_insert_with(|| temporary.iter().collect()).clone();
        Ok(Some(Self { combinations, recording, _temporary: temporary }))
    }

    pub fn run(mut self, live: &Stats, report: Option<Output>) -> Result<()> {
        let trace = Trace::open(&self.recording, &ReadOptions::default())?;
        for Combination { config, .. } in &mut self.combinations {
            *config = std::mem::take(config).set("size", &live.config["size"]);
        }
        let mut results = sweep::run(&trace, self.combinations, &ReplayOptions::default(), Shard::WHOLE)?;
        results.iter_mut().for_each(|(_, result)| result["trace"]["name"] = "the requests of this run".into());
        note(format_args!(
            "the same requests, at the same times, under each policy\n{}",
            table::text(&results).trim_end()
        ));
        report.map_or(Ok(()), |file| file.write_report(&results))
    }
}
