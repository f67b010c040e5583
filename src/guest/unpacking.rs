//! The kernel within a bzImage. An emulated guest takes seconds to decompress itself, and the host a tenth of one.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::kernel::{Kernel, boot_header};
use super::timed_loops;
use crate::files::draft::{self, Draft};
use vssd_trace::compression::Compression;

const NAME: &str = "vmlinux";
const LARGEST_KERNEL: u32 = 512 << 20;
/// The type and the name of the ELF note with the PVH entry point, which QEMU needs to start a bare kernel.
const PVH_NOTE: &[u8] = b"\x12\0\0\0Xen\0";

/// A bare kernel that QEMU can start. Without one, the bzImage itself will do.
/// That of a fetched kernel is kept beside it, if the cache can be written.
pub(super) fn unpacked(kernel: &Kernel, scratch: &Path) -> Option<PathBuf> {
    let kept = kernel.is_fetched.then(|| kernel.image.with_file_name(NAME));
    if kept.as_ref().is_some_and(|kept| kept.exists()) {
        return kept;
    }
    let mut bytes = kernel_of(&std::fs::read(&kernel.image).ok()?)?;
    // A user's own kernel may be the thing under test, and stays as it was built.
    if kernel.is_fetched {
        timed_loops::remove_pauses(&mut bytes);
    }
    // Another run may be looking for it meanwhile.
    let keep = |place: &PathBuf| {
        let mut draft = Draft::new(place, draft::SHARED)?;
        draft.file.write_all(&bytes)?;
        draft.replace()
    };
    kept.filter(|place| keep(place).is_ok()).or_else(|| {
        let place = scratch.join(NAME);
        std::fs::write(&place, &bytes).ok().map(|()| place)
    })
}

fn kernel_of(image: &[u8]) -> Option<Vec<u8>> {
    let payload = image.get(boot_header(image)?.payload)?;
    // Whatever the compression, the payload ends with the kernel's size.
    let size =
        Some(u32::from_le_bytes(*payload.last_chunk()?)).filter(|&size| size <= LARGEST_KERNEL)?;
    let mut kernel = vec![0; size as usize];
    Compression::of(payload)?
        .undo(Box::new(payload))
        .ok()?
        .read_exact(&mut kernel)
        .ok()?;
    (kernel.starts_with(b"\x7fELF") && memchr::memmem::rfind(&kernel, PVH_NOTE).is_some())
        .then_some(kernel)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn image_of(kernel: &[u8]) -> Vec<u8> {
        let payload = [
            zstd::encode_all(kernel, 1).unwrap(),
            (kernel.len() as u32).to_le_bytes().into(),
        ]
        .concat();
        let mut image = vec![0; 3 * 512 + 7];
        image[0x1f1] = 2;
        image[0x202..0x206].copy_from_slice(b"HdrS");
        image[0x248..][..8].copy_from_slice(
            [7, payload.len() as u32]
                .map(u32::to_le_bytes)
                .as_flattened(),
        );
        [image, payload].concat()
    }

    #[test]
    fn only_a_whole_kernel_with_a_pvh_entry_is_unpacked() {
        let kernel = [b"\x7fELF code ", PVH_NOTE, b" more"].concat();
        let image = image_of(&kernel);
        assert_eq!(kernel_of(&image), Some(kernel));
        assert!((0..image.len()).all(|length| kernel_of(&image[..length]).is_none()));
        assert_eq!(kernel_of(&image_of(b"\x7fELF code")), None);
    }

    #[test]
    fn only_a_fetched_kernel_is_kept_and_is_then_not_unpacked_again() {
        let [cache, scratch] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let bare = [b"\x7fELF code ", PVH_NOTE].concat();
        let mut kernel = Kernel {
            image: cache.path().join("vmlinuz"),
            release: String::new(),
            modules: None,
            headers: None,
            is_fetched: false,
        };
        std::fs::write(&kernel.image, image_of(&bare)).unwrap();
        for folder in [&scratch, &cache] {
            let found = unpacked(&kernel, scratch.path()).unwrap();
            assert!(found.starts_with(folder) && std::fs::read(found).unwrap() == bare);
            kernel.is_fetched = true;
        }
        std::fs::remove_file(&kernel.image).unwrap();
        assert!(unpacked(&kernel, scratch.path()).is_some());
    }
}
