//! Every policy that a configuration may name.

use crate::buffer::{self, BufferPolicy, BuildBuffer};
use crate::ftl;
use crate::ftl::placement::{BuildOutside, Placement};
use crate::ftl::victim::{BuildRule, VictimRule};
use crate::settings::{About, Row, Setting, Settings};

/// The policies to choose from. The default holds the built-in ones.
#[derive(Clone)]
pub struct Registry {
    pub(crate) buffers: Vec<Row<BuildBuffer>>,
    pub(crate) outside_placements: Vec<Row<BuildOutside>>,
    pub(crate) outside_rules: Vec<Row<BuildRule>>,
}

/// One of the four choices that make up a controller.
pub(crate) struct Family {
    /// Its flag, and its key in `vssd list --json`.
    pub name: &'static str,
    pub key: &'static str,
    pub members: Vec<About>,
}

impl Default for Registry {
    fn default() -> Self {
        Self { buffers: buffer::POLICIES.to_vec(), outside_placements: Vec::new(), outside_rules: Vec::new() }
    }
}

impl Registry {
    /// Adds a buffer policy, which replaces a built-in one of the same name.
    ///
    /// `build` may read the `settings` that it declares, and every key that no policy owns.
    pub fn with_buffer(
        mut self,
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings) -> Box<dyn BufferPolicy>,
    ) -> Self {
        add(&mut self.buffers, Row::new(name, summary, build).settings(settings));
        self
    }

    /// Adds a placement for `--placement`, in the same way. Its `nand.page_size` is the size of the pages that it hears of.
    pub fn with_placement(
        mut self,
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings) -> Box<dyn Placement>,
    ) -> Self {
        add(&mut self.outside_placements, Row::new(name, summary, build).settings(settings));
        self
    }

    /// Adds a victim rule for `--gc`, in the same way. A placement from outside that has the same name brings it along.
    pub fn with_victim_rule(
        mut self,
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings) -> Box<dyn VictimRule>,
    ) -> Self {
        add(&mut self.outside_rules, Row::new(name, summary, build).settings(settings));
        self
    }

    /// The victim rule that the placement brings along, if any.
    pub(crate) fn rule_of(&self, placement: &str) -> Option<&'static str> {
        if self.outside_placements.iter().any(|row| row.about.name == placement) {
            return self.outside_rules.iter().map(|row| row.about.name).find(|&name| name == placement);
        }
        let own = ftl::placement::POLICIES.iter().find(|row| row.about.name == placement)?;
        own.about.defaults.iter().find(|(key, _)| *key == ftl::keys::GC_POLICY.text()).map(|&(_, rule)| rule)
    }

    /// The FTL comes before GC, because it sets which GC policy is the default.
    pub(crate) fn families(&self) -> [Family; 4] {
        fn abouts<Build>(rows: &[Row<Build>]) -> Vec<About> {
            rows.iter().map(|row| row.about).collect()
        }
        let family = |name: &'static str, key: &'static str, mut members: Vec<About>, outside: Vec<About>| {
            members.retain(|own| outside.iter().all(|other| other.name != own.name));
            Family { name, key, members: [members, outside].concat() }
        };
        [
            family("buffer", "buffer.policy", abouts(&self.buffers), Vec::new()),
            family("ftl", "ftl.mapping", abouts(ftl::MAPPINGS), Vec::new()),
            family("gc", "gc.policy", abouts(ftl::victim::POLICIES), abouts(&self.outside_rules)),
            family("placement", "placement.policy", abouts(ftl::placement::POLICIES), abouts(&self.outside_placements)),
        ]
    }
}

fn add<Build>(rows: &mut Vec<Row<Build>>, row: Row<Build>) {
    rows.retain(|known| known.about.name != row.about.name);
    rows.push(row);
}
