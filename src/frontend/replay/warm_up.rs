//! `--warmup`, which takes a number of requests or a time.

use clap::{ArgMatches, Command};

use crate::address::Nanos;
use crate::settings::units::parse_duration;

/// The number of requests, which is 0 for a time.
pub(super) fn parse_requests(text: &str) -> Result<u64, String> {
    text.parse()
        .or_else(|_| parse_duration(text).map(|_| 0))
        .map_err(|_| {
            "it must be a number of requests, like 50000, or a time with its unit, like 30s or 2h"
                .into()
        })
}

/// The same flag as a time, which is 0 for a number of requests.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WarmUpTime(pub Nanos);

impl clap::FromArgMatches for WarmUpTime {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let text = matches
            .get_raw("warmup")
            .and_then(|mut values| values.next()?.to_str());
        Ok(Self(
            text.and_then(|text| parse_duration(text).ok()).unwrap_or(0),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|time| *self = time)
    }
}

impl clap::Args for WarmUpTime {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}
