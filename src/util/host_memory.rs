//! How much more memory this process may take before the host ends it.

use std::path::Path;

use indicatif::BinaryBytes;
use nix::sys::resource::{Resource, getrlimit};

use crate::error::{ConfigError, refuse};

/// The tightest of the limits that are known, in bytes, with its name.
pub(crate) fn available() -> Option<(u64, &'static str)> {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let (host, own) = (read("/proc/meminfo"), read("/proc/self/status"));
    let left_of =
        |resource: Resource, used: &str| Some(getrlimit(resource).ok()?.0.saturating_sub(kibibytes(&own, used)?));
    let free_swap = kibibytes(&host, "SwapFree:").unwrap_or(0);
    [
        (kibibytes(&host, "MemAvailable:").map(|free| free + free_swap), "the host"),
        (left_of(Resource::RLIMIT_AS, "VmSize:"), "`ulimit -v`"),
        (left_of(Resource::RLIMIT_DATA, "VmData:"), "`ulimit -d`"),
        (
            cgroup_limit(Path::new("/sys/fs/cgroup"), &read("/proc/self/cgroup"))
                .map(|limit| limit.saturating_add(free_swap).saturating_sub(kibibytes(&own, "VmRSS:").unwrap_or(0))),
            "the control group",
        ),
    ]
    .into_iter()
    .filter_map(|(bytes, name)| Some((bytes?, name)))
    .min()
}

/// Running out halfway would abort the program, or have the host kill it.
pub(crate) fn require(needed: u64, purpose: &str, advice: &str) -> Result<(), ConfigError> {
    if let Some((available, limit)) = available().filter(|&(available, _)| available < needed) {
        refuse!(
            "{purpose} needs {} of memory, and {limit} leaves {}; {advice}",
            BinaryBytes(needed),
            BinaryBytes(available)
        );
    }
    Ok(())
}

fn kibibytes(table: &str, label: &str) -> Option<u64> {
    let number = table.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?;
    number.parse::<u64>().ok().map(|number| number << 10)
}

/// A group is also bound by every group above it.
fn cgroup_limit(root: &Path, memberships: &str) -> Option<u64> {
    let limits = memberships.lines().filter_map(|line| match line.split_once(':')?.1.split_once(":/")? {
        ("", group) => Some((root.to_owned(), group, "memory.max")),
        ("memory", group) => Some((root.join("memory"), group, "memory.limit_in_bytes")),
        _ => None,
    });
    limits
        .flat_map(|(root, group, file)| Path::new(group).ancestors().map(move |group| root.join(group).join(file)))
        .filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())
        .min()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_tightest_group_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("a/b")).unwrap();
        std::fs::write(root.path().join("a/memory.max"), "4096\n").unwrap();
        std::fs::write(root.path().join("a/b/memory.max"), "max\n").unwrap();
        assert_eq!(super::cgroup_limit(root.path(), "3:cpu:/x\n0::/a/b\n"), Some(4096));
        assert_eq!(super::cgroup_limit(root.path(), "0::/\n"), None);
    }
}
