//! `vssd report`

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::files::{Files, Kind};
use super::output::{note, print};
use crate::stats::Stats;
use crate::views::{Labelled, comparison, html};

#[derive(clap::Args)]
pub(super) struct Args {
    /// JSON from --stats, `replay --json` or `compare --json`, such as the shards of a sweep; - is stdin
    #[arg(required = true)]
    results: Vec<PathBuf>,
    /// The HTML file to write
    #[arg(long, short, visible_alias = "report", value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
}

pub(super) fn main(args: &Args) -> Result<()> {
    let mut files = Files::default();
    args.results.iter().for_each(|path| files.input(path));
    let output = files.output(&args.output, Kind::Report)?;
    let mut results = Vec::new();
    for path in &args.results {
        results.extend(load(path).with_context(|| format!("cannot read results from {}", path.display()))?);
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
    output.write(html::report(&results)?)?;
    note(format_args!("wrote {}", args.output.display()));
    print(comparison::text(&results))
}

fn load(path: &Path) -> Result<Vec<Labelled>> {
    let input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    let input = std::io::BufReader::new(encoding_rs_io::DecodeReaderBytesBuilder::new().strip_bom(true).build(input));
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
            let result = Stats::from_saved(result).context("its counters are not as vssd wrote them")?;
            let label = result.label.clone().filter(|label| !label.is_empty());
            results
                .push((label.unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into()), result));
        }
    }
    Ok(results)
}
