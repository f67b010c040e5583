//! What crosses the bus, as the NVM Express Base Specification lays it out: commands, completions and statuses.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use vssd_model::error::{DeviceError, ZoneRule};

/// The only size of a memory page that the controller takes.
pub(super) const PAGE_BYTES: u64 = 4096;
pub(super) const ALL_NAMESPACES: u32 = u32::MAX;
/// 1.4, with the zoned and the placement commands that were ratified on top of it.
pub(super) const VERSION: u32 = 0x0001_0400;

/// A submission queue entry.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Command {
    pub opcode: u8,
    /// Whether it is fused with another, and the kind of its data pointers.
    pub flags: u8,
    pub id: U16,
    pub namespace: U32,
    pub dword2: U32,
    pub dword3: U32,
    pub metadata: U64,
    pub prp1: U64,
    pub prp2: U64,
    /// Dwords 10 to 15.
    pub dwords: [U32; 6],
}

impl Command {
    #[inline]
    pub fn dword(&self, number: usize) -> u32 {
        self.dwords[number - 10].get()
    }

    /// This dword and the next as one number.
    #[inline]
    pub fn qword(&self, number: usize) -> u64 {
        u64::from(self.dword(number)) | u64::from(self.dword(number + 1)) << 32
    }

    /// Bits `high` down to `low` of a dword, as the specification names a field.
    #[inline]
    pub fn field(&self, number: usize, high: u32, low: u32) -> u32 {
        bits(self.dword(number), high, low)
    }

    #[inline]
    pub fn flag(&self, number: usize, bit: u32) -> bool {
        self.field(number, bit, bit) != 0
    }
}

#[inline]
pub(super) fn bits(dword: u32, high: u32, low: u32) -> u32 {
    dword >> low & u32::MAX >> (31 - high + low)
}

/// A completion queue entry.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Completion {
    pub result: U64,
    pub queue_head: U16,
    pub queue: U16,
    pub command: U16,
    /// Its lowest bit is the phase tag.
    pub status: U16,
}

pub(super) mod admin {
    pub const DELETE_SUBMISSION_QUEUE: u8 = 0x00;
    pub const CREATE_SUBMISSION_QUEUE: u8 = 0x01;
    pub const GET_LOG_PAGE: u8 = 0x02;
    pub const DELETE_COMPLETION_QUEUE: u8 = 0x04;
    pub const CREATE_COMPLETION_QUEUE: u8 = 0x05;
    pub const IDENTIFY: u8 = 0x06;
    pub const ABORT: u8 = 0x08;
    pub const SET_FEATURES: u8 = 0x09;
    pub const GET_FEATURES: u8 = 0x0a;
    pub const ASYNCHRONOUS_EVENT_REQUEST: u8 = 0x0c;
    pub const DIRECTIVE_SEND: u8 = 0x19;
    pub const DIRECTIVE_RECEIVE: u8 = 0x1a;
    pub const DOORBELL_BUFFER_CONFIG: u8 = 0x7c;
    pub const FORMAT: u8 = 0x80;

    pub const ALL: [u8; 14] = [
        DELETE_SUBMISSION_QUEUE,
        CREATE_SUBMISSION_QUEUE,
        GET_LOG_PAGE,
        DELETE_COMPLETION_QUEUE,
        CREATE_COMPLETION_QUEUE,
        IDENTIFY,
        ABORT,
        SET_FEATURES,
        GET_FEATURES,
        ASYNCHRONOUS_EVENT_REQUEST,
        DIRECTIVE_SEND,
        DIRECTIVE_RECEIVE,
        DOORBELL_BUFFER_CONFIG,
        FORMAT,
    ];
}

pub(super) mod io {
    pub const FLUSH: u8 = 0x00;
    pub const WRITE: u8 = 0x01;
    pub const READ: u8 = 0x02;
    pub const WRITE_ZEROES: u8 = 0x08;
    pub const DATASET_MANAGEMENT: u8 = 0x09;
    pub const MANAGEMENT_RECEIVE: u8 = 0x12;
    pub const MANAGEMENT_SEND: u8 = 0x1d;
    pub const ZONE_SEND: u8 = 0x79;
    pub const ZONE_RECEIVE: u8 = 0x7a;
    pub const ZONE_APPEND: u8 = 0x7d;
}

pub(super) mod command_set {
    pub const NVM: u8 = 0;
    pub const ZONED: u8 = 2;
}

/// Why a command has failed: the status code's type in the upper byte, and the code in the lower.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u16)]
pub(super) enum Status {
    InvalidOpcode = 0x001,
    InvalidField = 0x002,
    DataTransferError = 0x004,
    PowerLoss = 0x005,
    InternalError = 0x006,
    InvalidNamespace = 0x00b,
    CommandSequenceError = 0x00c,
    InvalidPrpOffset = 0x013,
    OutOfRange = 0x080,
    InvalidCompletionQueue = 0x100,
    InvalidQueueId = 0x101,
    InvalidQueueSize = 0x102,
    TooManyEventRequests = 0x105,
    InvalidInterruptVector = 0x108,
    InvalidFormat = 0x10a,
    InvalidQueueDeletion = 0x10c,
    FeatureNotSaveable = 0x10d,
    FeatureNotChangeable = 0x10e,
    FeatureNotForNamespaces = 0x10f,
    CommandSetsRejected = 0x12b,
    ReadOnly = 0x182,
    ZoneBoundary = 0x1b8,
    ZoneFull = 0x1b9,
    ZoneReadOnly = 0x1ba,
    ZoneOffline = 0x1bb,
    ZoneInvalidWrite = 0x1bc,
    TooManyActiveZones = 0x1bd,
    TooManyOpenZones = 0x1be,
    InvalidZoneTransition = 0x1bf,
    UnrecoveredRead = 0x281,
}

impl Status {
    /// As a completion has it, above its phase tag.
    pub fn field(self) -> u16 {
        const DO_NOT_RETRY: u16 = 1 << 14;
        // That one succeeds once the submission queues are gone.
        let retry = if self == Self::InvalidQueueDeletion {
            0
        } else {
            DO_NOT_RETRY
        };
        (self as u16 | retry) << 1
    }

    #[inline]
    pub fn unless(self, is_fine: bool) -> Result<(), Self> {
        if is_fine { Ok(()) } else { Err(self) }
    }
}

impl From<DeviceError> for Status {
    fn from(error: DeviceError) -> Self {
        let status = match &error {
            DeviceError::Zone { rule, .. } => return (*rule).into(),
            DeviceError::PowerCut => return Self::PowerLoss,
            DeviceError::Injected => return Self::InternalError,
            DeviceError::Unaligned { .. } => Self::InvalidField,
            DeviceError::OutOfRange { .. } => Self::OutOfRange,
            DeviceError::Dropped { .. } | DeviceError::Unreadable { .. } => Self::UnrecoveredRead,
            DeviceError::ReadOnly => Self::ReadOnly,
            _ => Self::InternalError,
        };
        // The status alone would not tell the user that the image's disk is full, say.
        crate::throttle::warn(format_args!("a request failed: {error}"));
        status
    }
}

impl From<ZoneRule> for Status {
    fn from(rule: ZoneRule) -> Self {
        match rule {
            ZoneRule::WritePointer => Self::ZoneInvalidWrite,
            ZoneRule::Boundary => Self::ZoneBoundary,
            ZoneRule::Full => Self::ZoneFull,
            ZoneRule::Offline => Self::ZoneOffline,
            ZoneRule::TooManyOpen => Self::TooManyOpenZones,
            ZoneRule::TooManyActive => Self::TooManyActiveZones,
            ZoneRule::Transition => Self::InvalidZoneTransition,
            _ => Self::InvalidField,
        }
    }
}

/// A structure that the controller returns, built field by field at the offsets of the specification.
pub(super) struct Structure(pub Vec<u8>);

pub(super) trait Field {
    fn copy_into(self, bytes: &mut [u8]);
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Field for $type {
            fn copy_into(self, bytes: &mut [u8]) {
                self.to_le_bytes().as_slice().copy_into(bytes);
            }
        }
    )*};
}
numbers!(u8, u16, u32, u64, u128);

impl Field for &[u8] {
    fn copy_into(self, bytes: &mut [u8]) {
        bytes[..self.len()].copy_from_slice(self);
    }
}

impl Structure {
    pub fn new(bytes: usize) -> Self {
        Self(vec![0; bytes])
    }

    pub fn page() -> Self {
        Self::new(PAGE_BYTES as usize)
    }

    pub fn put(&mut self, offset: usize, field: impl Field) {
        field.copy_into(&mut self.0[offset..]);
    }

    /// Padded with spaces.
    pub fn put_text(&mut self, offset: usize, length: usize, text: &str) {
        let ascii = text.bytes().filter(|byte| (b' '..=b'~').contains(byte));
        let padded = ascii.chain(std::iter::repeat(b' '));
        self.0[offset..offset + length]
            .iter_mut()
            .zip(padded)
            .for_each(|(place, byte)| *place = byte);
    }
}
