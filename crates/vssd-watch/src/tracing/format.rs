//! Where a tracepoint's record has its fields. That changes between kernels, so it is read from the `format` file.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Field {
    offset: usize,
    size: usize,
    /// It holds the place and the length of its content, which follows the other fields.
    is_pointer: bool,
}

impl Field {
    /// From a line like `field:char rwbs[8]; offset:32; size:8; signed:0;`.
    pub fn find(format: &str, name: &str) -> Option<Self> {
        format.lines().find_map(|line| {
            let mut parts = line
                .split(';')
                .filter_map(|part| Some(part.split_once(':')?.1));
            let declaration = parts.next()?;
            let declared = declaration.rsplit(' ').next()?.split('[').next()?;
            (declared == name).then_some(Self {
                offset: parts.next()?.parse().ok()?,
                size: parts.next()?.parse().ok()?,
                is_pointer: declaration.starts_with("__data_loc"),
            })
        })
    }

    /// The first eight bytes of a longer one.
    #[inline]
    pub fn number(self, record: &[u8]) -> u64 {
        let mut bytes = [0; 8];
        if let Some(found) = record.get(self.offset..self.offset + self.size.min(8)) {
            bytes[..found.len()].copy_from_slice(found);
        }
        u64::from_le_bytes(bytes)
    }

    pub fn text(self, record: &[u8]) -> &[u8] {
        let (offset, size) = match self.number(record) as usize {
            pointer if self.is_pointer => (pointer & 0xffff, pointer >> 16),
            _ => (self.offset, self.size),
        };
        let bytes = record.get(offset..offset + size).unwrap_or_default();
        bytes.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn offset(self) -> usize {
        self.offset
    }
}

/// The number by which its records are known.
pub(super) fn id(format: &str) -> Option<u16> {
    format
        .lines()
        .find_map(|line| line.strip_prefix("ID: ")?.parse().ok())
}
