//! Finds the layers and the settings of a container image, in OCI's layout or as `docker save` writes it.

use std::fs::File;
use std::io::{BufReader, Read};

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::layer::{Layer, Part};
use super::tree::Tree;
use vssd_trace::compression::{Compression, decompress};

const LARGEST_JSON: u64 = 16 << 20;
const MOST_NESTED_INDICES: usize = 4;
/// Of an image for several processors, the first of these is taken.
const PROCESSORS: [&str; 4] = ["amd64", "arm64", "arm", "386"];

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct Settings {
    pub entrypoint: Option<Vec<String>>,
    pub cmd: Option<Vec<String>>,
    pub env: Option<Vec<String>>,
    pub user: Option<String>,
    pub working_dir: Option<String>,
}

#[derive(Deserialize)]
struct Configuration {
    config: Option<Settings>,
    #[serde(default)]
    os: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct SavedImage {
    config: String,
    repo_tags: Option<Vec<String>>,
    layers: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Descriptor {
    digest: String,
    annotations: std::collections::BTreeMap<String, String>,
    platform: Platform,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Platform {
    architecture: String,
}

/// An index has the first, and one image's manifest the others.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Manifest {
    manifests: Vec<Descriptor>,
    config: Option<Descriptor>,
    layers: Vec<Descriptor>,
}

impl Descriptor {
    fn path(&self) -> String {
        format!("blobs/{}", self.digest.replace(':', "/"))
    }

    fn names(&self) -> Vec<String> {
        let keys = [
            "org.opencontainers.image.ref.name",
            "io.containerd.image.name",
        ];
        keys.iter()
            .filter_map(|key| self.annotations.get(*key).cloned())
            .collect()
    }
}

/// Those of the candidates that have the name. Without one, they must all be the same image.
fn chosen<T>(
    mut all: Vec<T>,
    names: impl Fn(&T) -> Vec<String>,
    wanted: Option<&str>,
) -> Result<Vec<T>> {
    let mut known = Vec::from_iter(all.iter().filter_map(|it| names(it).into_iter().next()));
    known.sort();
    known.dedup();
    let ends_in = |name: &String, wanted: &str| {
        (name.strip_suffix(wanted))
            .is_some_and(|start| start.is_empty() || start.ends_with([':', '/']))
    };
    match wanted {
        Some(wanted) => all.retain(|it| names(it).iter().any(|name| ends_in(name, wanted))),
        None if known.len() > 1 => bail!(
            "it holds the images {}; add one's name to the path after a colon",
            known.join(", ")
        ),
        None => {}
    }
    match (all.is_empty(), wanted) {
        (false, _) => Ok(all),
        (true, Some(wanted)) => bail!("it holds no image `{wanted}`, only: {}", known.join(", ")),
        (true, None) => bail!("it holds no image"),
    }
}

/// The files of an image, which are not yet its root.
pub(super) struct Image {
    tree: Tree,
    /// An archive here is not compressed.
    store: Layer,
}

impl Image {
    pub fn is_in(tree: &Tree) -> bool {
        let has = |name: &str| tree.get(name).is_some();
        let has_layers = || {
            tree.nodes()
                .any(|(path, _)| path.extension().is_some_and(|it| it == "tar"))
        };
        has("oci-layout") || (has("manifest.json") && !has("etc") && (has("blobs") || has_layers()))
    }

    pub fn new(tree: Tree, store: Layer) -> Result<Self> {
        let store = match store {
            Layer::Archive(part) => {
                let mut start = Vec::new();
                part.clone().take(8).read_to_end(&mut start)?;
                Layer::Archive(match Compression::of(&start) {
                    Some(_) => Part::copy_of(decompress(Box::new(BufReader::new(part)))?)?,
                    None => part,
                })
            }
            folder => folder,
        };
        Ok(Self { tree, store })
    }

    fn open(&self, name: &str) -> Result<Part> {
        let found = self.tree.get(name).filter(|(_, node)| node.kind.is_file());
        let (path, node) = found.with_context(|| format!("it lacks its part {name}"))?;
        Ok(match &self.store {
            Layer::Folder(top) => Part::whole(File::open(top.join(path))?)?,
            Layer::Archive(all) => Part {
                start: all.start + node.position,
                length: node.size,
                ..all.clone()
            },
        })
    }

    fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let text = vssd_model::util::text::decoded(self.open(name)?.take(LARGEST_JSON));
        serde_json::from_reader(BufReader::new(text))
            .with_context(|| format!("cannot read its part {name}"))
    }

    /// The names of its configuration and of its layers.
    fn parts(&self, wanted: Option<&str>) -> Result<(String, Vec<String>)> {
        if self.tree.get("manifest.json").is_some() {
            let names = |image: &SavedImage| {
                image
                    .repo_tags
                    .clone()
                    .unwrap_or(vec![image.config.clone()])
            };
            let image = chosen(self.json("manifest.json")?, names, wanted)?.swap_remove(0);
            return Ok((image.config, image.layers));
        }
        let mut candidates = chosen(
            self.json::<Manifest>("index.json")?.manifests,
            Descriptor::names,
            wanted,
        )?;
        for _ in 0..MOST_NESTED_INDICES {
            // An index may list processors that were never downloaded, and attestations.
            let rank = |it: &&Descriptor| {
                let place = PROCESSORS
                    .iter()
                    .position(|name| *name == it.platform.architecture);
                (
                    self.tree.get(it.path()).is_none(),
                    place.unwrap_or(usize::MAX),
                    it.platform.architecture == "unknown",
                )
            };
            let manifest: Manifest = self.json(
                &candidates
                    .iter()
                    .min_by_key(rank)
                    .context("its index is empty")?
                    .path(),
            )?;
            match manifest.config {
                Some(config) => {
                    return Ok((
                        config.path(),
                        manifest.layers.iter().map(Descriptor::path).collect(),
                    ));
                }
                None => candidates = manifest.manifests,
            }
        }
        bail!("its indices lead to no image")
    }

    /// The lowest layer comes first.
    pub fn read(&self, wanted: Option<&str>) -> Result<(Vec<Layer>, Settings)> {
        let (configuration, layers) = self.parts(wanted)?;
        let Configuration { config, os } = self.json(&configuration)?;
        if !["", "linux"].contains(&os.as_str()) {
            bail!("it is an image for {os}, not for Linux");
        }
        let layers = layers
            .iter()
            .map(|name| self.open(name).map(Layer::Archive));
        Ok((layers.collect::<Result<_>>()?, config.unwrap_or_default()))
    }
}
