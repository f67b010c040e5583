//! What is odd about a device that works all the same.

use crate::settings::units::exact_size;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Warning {
    #[error("{key} has no effect here: it belongs to {}", owners.join(", "))]
    NoEffect {
        key: String,
        owners: Vec<&'static str>,
    },
    #[error(
        "the image has {key} = {value}, which this program lacks, so it does without; the data is not affected"
    )]
    NotAtHand { key: String, value: String },
    #[error(
        "padding only adds writes on a page-mapped FTL; use --ftl bast, or --set buffer.padding=false"
    )]
    PaddingInVain,
    #[error("so small a model has too few blocks to amplify like the real drive; --size {} would", exact_size(*.0))]
    OutOfScale(u64),
}
