//! What is odd about a device that works all the same.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Warning {
    #[error("{key} has no effect here: it belongs to {}", owners.join(", "))]
    NoEffect { key: String, owners: Vec<&'static str> },
    #[error("padding only adds writes on a page-mapped FTL; use --ftl bast, or --set buffer.padding=false")]
    PaddingInVain,
}
