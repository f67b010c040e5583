//! Every policy that a configuration may name.

use crate::buffer::{self, BufferPolicy, BuildBuffer};
use crate::ftl;
use crate::settings::{About, Row, Setting, Settings};

/// The policies to choose from. The default holds the built-in ones.
#[derive(Clone)]
pub struct Registry {
    pub(crate) buffers: Vec<Row<BuildBuffer>>,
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
        Self { buffers: buffer::POLICIES.to_vec() }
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
        self.buffers.retain(|row| row.about.name != name);
        self.buffers.push(Row::new(name, summary, build).settings(settings));
        self
    }

    /// The FTL comes before GC, because it sets which GC policy is the default.
    pub(crate) fn families(&self) -> [Family; 4] {
        fn family<Build>(name: &'static str, key: &'static str, rows: &[Row<Build>]) -> Family {
            Family { name, key, members: rows.iter().map(|row| row.about).collect() }
        }
        [
            family("buffer", "buffer.policy", &self.buffers),
            family("ftl", "ftl.mapping", ftl::MAPPINGS),
            family("gc", "gc.policy", ftl::victim::POLICIES),
            family("placement", "placement.policy", ftl::placement::POLICIES),
        ]
    }
}
