//! The two ways in which the device says no.

/// A device description that cannot work. The message names the cause and a way out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

impl ConfigError {
    /// For the builder of a [`CustomFtl`](crate::ftl::custom::CustomFtl) that cannot work on the drive.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

/// A request that the device could not carry out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// The offset or the length is not a whole number of sectors.
    #[error("offset {offset} and length {length} must be multiples of 512 bytes")]
    Unaligned {
        /// The request's first byte.
        offset: u64,
        /// The request's length in bytes.
        length: u64,
    },
    /// The request reaches past the end of the disk.
    #[error("{length} bytes at offset {offset} lie beyond the end of the {size}-byte device")]
    OutOfRange {
        /// The request's first byte.
        offset: u64,
        /// The request's length in bytes.
        length: u64,
        /// The device's capacity in bytes.
        size: u64,
    },
    /// The guest read a page that it had released through a swap hint.
    #[error("the page at offset {offset} was read after the guest had released it")]
    Dropped {
        /// The first byte that is gone.
        offset: u64,
    },
    /// The flash could not return the data, through an injected fault or damage to its image.
    #[error("the page at offset {offset} cannot be read")]
    Unreadable {
        /// The first byte that is lost.
        offset: u64,
    },
    /// A zoned drive has refused the request, and nothing has changed.
    #[error("the request at offset {offset} breaks a rule of zones: {rule}")]
    Zone {
        /// The request's first byte.
        offset: u64,
        /// What is wrong with it.
        rule: ZoneRule,
    },
    /// More blocks have gone bad than the reserve can replace.
    #[error("the drive has run out of good blocks and is read-only")]
    ReadOnly,
    /// The power was cut, during this request or before it.
    #[error("the power was cut")]
    PowerCut,
    /// A crash test has made this one request fail, and nothing has changed.
    #[error("a crash test has made the request fail")]
    Injected,
    /// A policy asked for something that flash or the buffer cannot do.
    #[error("a policy broke a rule of the device: {0}")]
    BrokenRule(String),
    /// The request's data could not be moved, or the image could not be written.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// Why a zoned drive refuses a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ZoneRule {
    #[error("a write must start at its zone's write pointer")]
    WritePointer,
    #[error("a write must lie within the capacity of one zone")]
    Boundary,
    #[error("a zone is written in whole blocks of 4096 bytes")]
    PartOfBlock,
    #[error("the zone is full")]
    Full,
    #[error("the zone is offline")]
    Offline,
    #[error("too many zones are open")]
    TooManyOpen,
    #[error("too many zones are active")]
    TooManyActive,
    #[error("the zone's state does not allow that command")]
    Transition,
    #[error("a zone command must name exactly one zone")]
    NoZone,
}

pub type Result<T> = std::result::Result<T, DeviceError>;

#[macro_export]
macro_rules! refuse {
    ($($message:tt)*) => { return Err($crate::error::ConfigError::new(format!($($message)*)).into()) };
}

macro_rules! broken_rule {
    ($($message:tt)*) => { return Err($crate::error::DeviceError::BrokenRule(format!($($message)*))) };
}

pub(crate) use broken_rule;
pub use refuse;
