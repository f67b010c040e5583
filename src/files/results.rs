//! The files that a command's results go to.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use crate::files::outputs::{Files, Kind, Output};
use vssd_model::stats::{Run, Stats, json};
use vssd_views::terminal::{ClosedPipe, note};
use vssd_views::{Labelled, html, wear};

/// Each field is the flag of that name.
#[derive(Clone)]
pub(crate) struct ResultOptions {
    pub title: Option<String>,
    pub report: Option<PathBuf>,
    pub files_csv: Option<PathBuf>,
}

pub(crate) struct Results {
    counters: Option<Output>,
    report: Option<Output>,
    files_csv: Option<Output>,
}

pub(crate) fn as_json(results: &[Labelled]) -> Value {
    results
        .iter()
        .map(|(_, result)| result.to_value())
        .collect()
}

/// For outputs that have all been tried, since one that fails is no reason to lose another. Each failure is told.
pub(crate) fn all_of(outcomes: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let errors = outcomes.into_iter().filter_map(Result::err);
    let last = errors
        .filter(|error| !error.is::<ClosedPipe>())
        .reduce(|earlier, error| {
            note(format_args!("error: {earlier:#}"));
            error
        });
    last.map_or(Ok(()), Err)
}

/// Without a title, each result keeps the one that it has.
pub(crate) fn entitle(results: &mut [Labelled], title: Option<&str>) {
    for (_, result) in results {
        result.title = title.map(String::from).or(result.title.take());
    }
}

impl ResultOptions {
    pub fn check(&self, counters: Option<&Path>, files: &mut Files) -> Result<Results> {
        Ok(Results {
            counters: files.optional(counters, Kind::Counters)?,
            report: files.optional(self.report.as_deref(), Kind::Report)?,
            files_csv: files.optional(self.files_csv.as_deref(), Kind::FileTable)?,
        })
    }
}

impl Results {
    pub fn write_counters(&self, counters: &Value) -> Result<()> {
        self.counters
            .iter()
            .try_for_each(|file| file.write(json::pretty(counters) + "\n"))
    }

    pub fn write_views(&self, results: &[Labelled]) -> Result<()> {
        let (mut report, mut table) = (self.report.iter(), self.files_csv.iter());
        all_of([
            report.try_for_each(|file| file.write(html::report(results)?)),
            table.try_for_each(|file| file.write(wear::csv(results)?)),
        ])
    }
}

/// Saved counters, each with its label or its file's name.
pub(crate) fn load_all(paths: &[PathBuf]) -> Result<Vec<Labelled>> {
    let mut results = Vec::new();
    for path in paths {
        results.extend(
            load(path).with_context(|| format!("cannot read results from {}", path.display()))?,
        );
    }
    if results.is_empty() {
        bail!("the files hold no results");
    }

    // The shards of one sweep go back into its order. Results of several sweeps stay as they were given.
    let place = |(_, result): &Labelled| (result.combination, result.seed);
    let mut places: Vec<(Option<usize>, Option<u32>)> = results.iter().map(place).collect();
    places.sort_unstable();
    if places[0].0.is_some() && places.windows(2).all(|pair| pair[0] != pair[1]) {
        results.sort_by_key(place);
    }
    Ok(results)
}

fn load(path: &Path) -> Result<Vec<Labelled>> {
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path)?)
    };
    let input = std::io::BufReader::new(vssd_model::util::text::decoded(input));

    let mut results = Vec::new();
    for document in serde_json::Deserializer::from_reader(input).into_iter::<Value>() {
        let found = match document.context("it is not JSON; make it with --stats or --json")? {
            Value::Array(several) => several,
            one => vec![one],
        };
        for result in found {
            if !result["nand"].is_object() || !result["config"].is_object() {
                bail!("it does not hold vssd's counters; make it with --stats or --json");
            }
            let mut result =
                Stats::from_saved(result).context("its counters are not as vssd wrote them")?;
            // Earlier releases saved the arguments too.
            if let Some(run) = result.run.as_mut().filter(|run| run.command != Run::SHELL) {
                let words = shlex::split(&run.command).unwrap_or(vec![run.command.clone()]);
                run.command = Run::program_of(&words);
            }
            let label = result.label.clone().filter(|label| !label.is_empty());
            let label = label.or(result.title.clone());
            results.push((
                label.unwrap_or_else(|| {
                    path.file_stem()
                        .unwrap_or_default()
                        .to_string_lossy()
                        .into()
                }),
                result,
            ));
        }
    }
    Ok(results)
}
