//! Plays a watched disk's events as they come. A replay of their recording gives the same counters.

use anyhow::Result;

use super::player::Player;
use super::{Fit, ReplayOptions};
use crate::workload::Event;
use vssd_model::address::Nanos;
use vssd_model::config::Config;
use vssd_model::life::Outlook;
use vssd_model::nand::Payload;
use vssd_model::ssd::Ssd;
use vssd_model::stats::{Stats, Watch};

pub struct Live {
    player: Player,
    first_time: Option<Nanos>,
}

impl Live {
    pub fn new(config: &Config, disk_size: u64) -> Result<Self> {
        let ssd = Ssd::with_payload(config, Payload::Nothing)?;
        let fit = Fit::of_disk(disk_size, &[config], ssd.size())?;
        let mut player = Player::new(ssd, &ReplayOptions::default())?;
        player.window = fit.window;
        Ok(Self {
            player,
            first_time: None,
        })
    }

    pub fn take(&mut self, event: &Event) -> Result<()> {
        let at = (event.time()).saturating_sub(*self.first_time.get_or_insert(event.time()));
        match event {
            Event::Request(request) => self.player.request(at, request.io(), &|_| ()),
            Event::Directive(_, directive) => self.player.direct(at, directive, None),
        }
    }

    /// The counters, and what their lifetime can be worked out from if that is wanted.
    pub fn finish(self, watch: Watch, wants_lifetime: bool) -> Result<(Stats, Option<Outlook>)> {
        let (watch, mut ssd) = (self.player.completed(watch), self.player.ssd);
        ssd.drain()?;
        let mut stats = ssd.stats();
        stats.watch = Some(watch);
        stats.set_rate(stats.own_rate().ok());
        let outlook = wants_lifetime.then(|| ssd.outlook(&stats)).flatten();
        Ok((stats, outlook))
    }
}
