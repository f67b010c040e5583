//! Hosts unlike the one that runs the tests: a newer kernel, an older busybox, an odd home, and KVM.

use std::path::Path;
use std::process::Command;

use crate::common::guest::{cache_folder, fetched, fill_cache, guest, newest_kernel, write_script};
use crate::common::*;

const WRITES_A_FILE: &str =
    "dd if=/dev/urandom of=$VSSD_MOUNT/data bs=64k count=16 conv=fsync status=none";

#[track_caller]
fn assert_file_is_known(stats: &Path) {
    let stats = read_json(stats);
    let file = stats["files"]
        .as_array()
        .unwrap()
        .iter()
        .find(|file| file["path"] == "/data");
    assert_eq!(file.unwrap()["bytes_written"], 1 << 20);
}

#[test]
fn the_helper_builds_and_works_on_debians_newest_kernel() {
    let (newest, folder) = (newest_kernel(), tempfile::tempdir().unwrap());
    let script = format!(
        "uname -r; {WRITES_A_FILE}; {} --mib 110 --touches 30000",
        example("hog").display()
    );
    for (mode, dropped) in [("freed", "freed_pages"), ("duplicates", "claimed_pages")] {
        let flags = format!(
            "--kernel {}/boot/vmlinuz --clock virtual --memory 160M --size 208M --prefill --gc fifo \
             --fs ext4 --by-file --swap=176M --swap-hints {mode} --stats stats.json",
            newest.display()
        );
        let mut command = guest(&flags, &script);
        // Other tests take any helper in the usual cache for the usual kernel's.
        command
            .env("VSSD_CACHE", newest.join("cache"))
            .current_dir(&folder);
        let release = text(&exits(0, first_on_the_path(&mut command, &newest.join("bin"))).stdout);
        assert!(release.split('.').next().unwrap().parse::<u32>().unwrap() >= 7);

        assert_file_is_known(&folder.path().join("stats.json"));
        let hints = &read_json(&folder.path().join("stats.json"))["hints"];
        println!("{hints}");
        assert!(
            counter(hints, dropped) > 100 && hints["reads_of_dropped"] == 0,
            "{hints}"
        );
    }
}

#[test]
fn busybox_1_30_formats_a_blank_disk_and_mounts_it_again() {
    let older = fetched("older-busybox", "scripts/fetch-older-busybox.sh", &[]);
    let mut command = guest(
        "--size 32M --fs ext4 --swap=8M --then=true",
        "busybox | head -n 1",
    );
    let output = exits(0, first_on_the_path(&mut command, &older.join("bin")));
    assert!(text(&output.stdout).contains("v1.30."));
}

#[test]
fn a_home_with_a_space_and_a_comma_gets_its_headers_and_builds_the_helper() {
    fill_cache("");
    let folder = tempfile::tempdir().unwrap();
    let cache = folder.path().join("Doe, J & co/.cache/vssd");
    std::fs::create_dir_all(&cache).unwrap();
    exits(
        0,
        Command::new("cp")
            .arg("-a")
            .arg(cache_folder().join("kernel"))
            .arg(&cache),
    );
    let mut command = guest(
        "--size 16M --fs ext4 --by-file --stats stats.json",
        WRITES_A_FILE,
    );
    command
        .env_remove("VSSD_CACHE")
        .env_remove("XDG_CACHE_HOME");
    exits(
        0,
        command
            .env("HOME", cache.ancestors().nth(2).unwrap())
            .current_dir(&folder),
    );
    assert_file_is_known(&folder.path().join("stats.json"));
}

#[test]
fn a_helper_that_does_not_compile_is_not_blamed_on_the_compiler_and_no_placement_does_without_it() {
    fill_cache("--fs ext4 --by-file");
    let folder = tempfile::tempdir().unwrap();
    let link = r#"ln -s "$0"/kernel "$0"/headers-*[!k] "$0"/modules-*[!k] ."#;
    exits(
        0,
        Command::new("sh")
            .args(["-ec", link])
            .arg(cache_folder())
            .current_dir(&folder),
    );
    let mut command = guest("--fs ext4 --placement moda", "true");
    // As if the kernel had dropped the function.
    command
        .env("KCFLAGS", "-Dmemcpy=1")
        .env("VSSD_CACHE", folder.path());
    fails_saying(1, "its source does not fit this kernel", &mut command);
}

/// QEMU emulates AMD's virtualization, so this needs nothing of the host.
#[test]
fn a_guest_runs_under_kvm_and_a_slow_probe_is_told_and_not_remembered() {
    fill_cache("--accel tcg --fs ext4 --by-file");
    let (out, cache) = (tempfile::tempdir().unwrap(), cache_folder());
    write_script(
        &out.path().join("slow-qemu"),
        "#!/bin/sh\ncase $* in *probe-console*) exec sleep 60; esac\n",
    );
    let run = format!(
        "{} run --memory 256M --size 16M",
        env!("CARGO_BIN_EXE_vssd")
    );
    let script = format!(
        "rm -f $VSSD_CACHE/kvm-probe; ! {run} --qemu ./slow-qemu -- true 2>slow; [ ! -e $VSSD_CACHE/kvm-probe ]
        {run} --timeout 500 --accel kvm --fs ext4 --by-file --stats inner.json -- sh -c '{WRITES_A_FILE}; dmesg | grep -o \"detected: KVM\"'"
    );
    let flags = format!(
        "--timeout 600 --accel tcg --memory 2G --module kvm_amd --out . --writable {}",
        cache.display()
    );
    let output = exits(
        0,
        guest(&flags, &script)
            .env("VSSD_CACHE", &cache)
            .current_dir(&out),
    );
    assert_eq!(text(&output.stdout), "detected: KVM\n");
    assert_eq!(
        read_json(&out.path().join("inner.json"))["run"]["kvm"],
        true
    );
    assert_file_is_known(&out.path().join("inner.json"));
    let slow = std::fs::read_to_string(out.path().join("slow")).unwrap();
    assert!(
        slow.contains("within 8s, so this guest is emulated"),
        "{slow}"
    );
}

/// `cargo install --git` looks at every package in the tree, and refuses to choose between two with a program or an example.
#[test]
fn the_tree_has_one_package_to_install() {
    let entries = walkdir::WalkDir::new(in_project("")).into_iter();
    let entries = entries.filter_entry(|entry| entry.depth() != 1 || entry.file_name() != "target");
    let manifests = entries
        .flatten()
        .filter(|entry| entry.file_name() == "Cargo.toml");
    let has_program = |manifest: &walkdir::DirEntry| {
        let text = std::fs::read_to_string(manifest.path()).unwrap();
        let beside = |name| manifest.path().with_file_name(name).exists();
        text.contains("[[")
            || ["src/main.rs", "src/bin", "examples"]
                .into_iter()
                .any(beside)
    };
    assert_eq!(manifests.filter(has_program).count(), 1);
}
