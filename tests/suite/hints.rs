//! Swap hints and file tags from the real helper in a real guest.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::common::guest::{fill_cache, guest, succeeds};
use crate::common::*;

/// FIFO keeps copying where greedy would live off the freed slots alone, and so never ask for a claim.
const DEVICE: &str = "--gc fifo --prefill --set nand.spare=7 --timing off --poll 0";

fn hog(flags: &str) -> String {
    format!("{} {flags}", example("hog").display())
}

#[track_caller]
pub fn assert_hints_worked(stats: &Value) {
    let hints = &stats["hints"];
    assert!(
        counter(hints, "claimed_pages") > 2000 && counter(hints, "freed_pages") > 2000,
        "{hints}"
    );
    assert_eq!(
        ["reads_of_dropped", "garbage_bytes"].map(|name| counter(hints, name)),
        [0, 0]
    );
    assert!(counter(stats, "gc.copied_pages") > 0);
}

/// The hog, with the most of the swap area that was in use while it ran, in percent.
fn watched_hog(flags: &str) -> String {
    let watch = "while kill -0 $! 2>/dev/null; do tail -n 1 /proc/swaps; sleep 1; done";
    format!(
        "{} >&2 & {watch} >/tmp/used; wait $!; awk '$4 > most {{ most = $4 }} END {{ print int(100 * most / $3) }}' /tmp/used",
        hog(flags)
    )
}

#[test]
fn hints_lose_nothing_with_swap_under_half_full_and_the_recording_replays_them() {
    let recording = tempfile::NamedTempFile::new().unwrap();
    let flags = format!(
        "{DEVICE} --memory 128M --size 256M --swap --swap-hints all --record {}",
        recording.path().display()
    );
    let (used, live) = succeeds(
        &flags,
        &format!(
            "{}; {}",
            watched_hog("--mib 90 --touches 15000"),
            hog("--mib 90 --touches 0")
        ),
    );
    assert!(
        (10..50).contains(&used.lines().next().unwrap().parse().unwrap()),
        "{used}"
    );
    assert_hints_worked(&live);
    let replay = |flags: &str| {
        json_of(vssd(&format!("replay --json --verify {flags}")).arg(recording.path()))
    };
    assert_eq!(replay("")["nand"], live["nand"]);
    assert!(
        counter(&replay("--swap-hints off"), "gc.copied_pages") > counter(&live, "gc.copied_pages")
    );
}

#[test]
fn hints_lose_nothing_with_swap_over_half_full_fork_and_two_vcpus() {
    let (used, stats) = succeeds(
        &format!("{DEVICE} --memory 128M --size 160M --swap --swap-hints all --cpus 2"),
        &watched_hog("--mib 90 --touches 15000 --fork"),
    );
    assert!(used.trim().parse::<u32>().unwrap() > 50, "{used}");
    assert_hints_worked(&stats);
}

#[test]
fn hints_survive_huge_pages_swapoff_a_killed_helper_a_reboot_and_a_filesystem() {
    // The hog takes about half the swap. In a fuller one Linux keeps few duplicates to claim, and may kill the hog.
    let hog = hog("--mib 560 --touches 3000");
    let first = format!(
        "echo always >/sys/kernel/mm/transparent_hugepage/enabled; cp /bin/bash $VSSD_MOUNT/kept; sync
        {hog}; grep -E '^thp_(fault_alloc|swpout) ' /proc/vmstat
        swapoff $VSSD_SWAP; swapon $VSSD_SWAP
        (sleep 8; kill -9 $(grep -l vssd-relay /proc/[0-9]*/comm | cut -d/ -f3); echo killed) & {hog}; wait
        echo b >/proc/sysrq-trigger; sleep 100"
    );
    let stats = tempfile::NamedTempFile::new().unwrap();
    let mut command = vssd(&format!(
        "run --timeout 400 {DEVICE} --size 576M --swap=512M --fs ext4 --swap-hints all --file-tags --memory 512M"
    ));
    command
        .arg("--then")
        .arg(format!("{hog} && cmp /bin/bash $VSSD_MOUNT/kept"))
        .arg("--stats")
        .arg(stats.path());
    let output = text(&exits(0, command.args(["--", "sh", "-ec", &first])).stdout);
    assert!(
        output.matches("pages checked").count() == 3
            && output.contains("killed")
            && !output.contains(" 0\n"),
        "{output}"
    );
    let stats = read_json(stats.path());
    assert_hints_worked(&stats);
    assert!(counter(&stats, "hints.hellos") >= 2);
}

/// A cache whose helper claims pages without dirtying them.
fn cache_with_a_lying_helper(cache: &Path) {
    let real = crate::common::guest::cache_folder();
    fill_cache("--swap --swap-hints all");
    let script = r#"
        ln -s "$0"/kernel "$0"/headers-* "$0"/modules-* .
        cp -r "$0"/helper-* "$0"/kvm-probe . 2>/dev/null || true
        for helper in helper-*/; do
            cp "$1"/* "$helper"
            sed -i 's/folio_mark_dirty(folio);/{}/' "$helper/swap.c"
            MAKEFLAGS= sh "$helper/build.sh" "$(realpath headers-$(ls kernel/lib/modules)/build)"
        done"#;
    let sources = in_project("guest-scripts/helper");
    exits(
        0,
        Command::new("sh")
            .args(["-ec", script])
            .arg(real)
            .arg(sources)
            .current_dir(cache),
    );
}

#[test]
fn without_the_dirtying_the_guest_reads_dropped_pages() {
    let cache = tempfile::tempdir().unwrap();
    cache_with_a_lying_helper(cache.path());
    let stats = cache.path().join("stats.json");
    let flags = format!(
        "{DEVICE} --memory 128M --size 256M --swap --swap-hints duplicates --stats {}",
        stats.display()
    );
    let output = guest(&flags, &hog("--mib 90 --writes 5"))
        .env("VSSD_CACHE", cache.path())
        .output()
        .unwrap();
    assert!(
        !output.status.success() && counter(&read_json(&stats), "hints.reads_of_dropped") > 0,
        "{}",
        text(&output.stderr)
    );
}

#[test]
fn the_helper_refuses_swap_that_is_not_directly_on_this_disk() {
    let script = r#"
        helper=$(ls -t "$CACHE"/helper-*/vssd_helper.ko | head -n 1)
        try() { busybox insmod "$helper" "$@" 2>/dev/null && busybox rmmod vssd_helper && echo taken || echo refused; }
        echo "0 32768 linear $VSSD_DISK 32768" | dmsetup create --noudevsync swap
        try swap=/dev/dm-0
        dmsetup remove --noudevsync swap
        try swap=$VSSD_DISK serial=another
        try swap=$VSSD_DISK
        dmesg | grep -c 'neither the virtio disk'"#;
    fill_cache("--swap --swap-hints all");
    let output = exits(
        0,
        guest("--size 64M", script).env("CACHE", crate::common::guest::cache_folder()),
    );
    assert!(
        text(&output.stdout).starts_with("refused\nrefused\ntaken\n"),
        "{}",
        text(&output.stdout)
    );
}

#[test]
fn the_helper_refuses_an_old_kernel_in_one_line_and_warns_of_a_newer_one() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("include/generated")).unwrap();
    std::fs::copy(
        in_project("guest-scripts/helper/build.sh"),
        folder.path().join("build.sh"),
    )
    .unwrap();
    let built = |release: &str| {
        let define = format!("#define UTS_RELEASE \"{release}\"\n");
        std::fs::write(folder.path().join("include/generated/utsrelease.h"), define).unwrap();
        text(
            &Command::new("sh")
                .args(["build.sh", "."])
                .current_dir(&folder)
                .output()
                .unwrap()
                .stderr,
        )
    };
    assert_eq!(
        built("6.8.0-31-generic"),
        "the helper needs Linux 6.12 or later, and this is 6.8.0-31-generic\n"
    );
    assert!(built("7.2.13+deb14-amd64").starts_with("warning: swap hints were checked"));
    assert!(!built("6.12.9").contains("6.12"));

    let header = [
        &[0; 0x202][..],
        b"HdrS",
        &[0; 9],
        &[1],
        &[0; 0xf0],
        b"6.1.0-18-amd64 ",
    ]
    .concat();
    std::fs::write(folder.path().join("vmlinuz"), header).unwrap();
    let said = exits(
        2,
        &mut in_folder(
            &folder,
            "run --kernel vmlinuz --swap --swap-hints all -- true",
        ),
    )
    .stderr;
    assert!(
        text(&said).lines().count() == 1
            && text(&said).contains("needs Linux 6.12 or later, and this is 6.1.0")
    );
}

#[test]
fn ext4_writes_arrive_tagged_as_metadata_or_with_their_file() {
    let recording = tempfile::NamedTempFile::new().unwrap();
    let script =
        "cd $VSSD_MOUNT; head -c 1M /dev/zero >a; head -c 2M /dev/zero >b; sync; stat -c %i a b";
    let (inodes, stats) = succeeds(
        &format!(
            "--size 64M --fs ext4 --placement moda --record {}",
            recording.path().display()
        ),
        script,
    );
    let recording = std::fs::read_to_string(&recording).unwrap();
    let bytes_marked = |mark: &str| {
        recording
            .lines()
            .filter(|line| line.ends_with(mark))
            .map(|line| line.split(' ').nth(3).unwrap().parse::<u64>().unwrap())
            .sum::<u64>()
    };
    let by_file: Vec<u64> = inodes
        .lines()
        .map(|inode| bytes_marked(&format!(" file={}", 8 + inode.parse::<u64>().unwrap())))
        .collect();
    assert_eq!(by_file, [1 << 20, 2 << 20]);
    assert!(bytes_marked(" metadata") > 0 && counter(&stats, "host.metadata_writes") > 0);
}

#[test]
fn a_flood_of_garbage_on_the_hint_socket_is_counted_and_releases_nothing() {
    let mut server = Server::start("--size 16M --prefill --swap-hints all");
    let mut answer = b"vssd\x01\x05\x80\x00".to_vec();
    answer.resize(2064, 0xff);
    let mut helper = std::os::unix::net::UnixStream::connect(server.file("disk.hints")).unwrap();
    (0..2000).for_each(|_| {
        helper
            .write_all(&[&answer[..], &[7; 1000]].concat())
            .unwrap()
    });
    client::Client::connect(&server.socket, 1)
        .read(0, 4096)
        .unwrap();
    let hints = &server.stop()["hints"];
    assert!(
        counter(hints, "ignored_frames") > 1000 && counter(hints, "garbage_bytes") > 1_000_000,
        "{hints}"
    );
    assert_eq!(
        counter(hints, "freed_pages") + counter(hints, "claimed_pages"),
        0
    );
}
