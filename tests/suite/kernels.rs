//! Finding a guest kernel on other hosts. The real apt reads small archives that are laid out like theirs.

use std::path::Path;
use std::process::Command;

use crate::common::guest::{cache_folder, fill_cache, guest};
use crate::common::*;

/// Each package is its name, its dependencies and its one file. Returns a configuration that knows only these.
fn archive(folder: &Path, packages: &[(&str, &str, &str)]) -> std::path::PathBuf {
    let script = r#"
        mkdir -p "$1/DEBIAN" "$1/$(dirname "$3")"; echo "$1" >"$1/$3"
        printf 'Package: %s\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: test\nDepends: %s\n' "$1" "$2" >"$1/DEBIAN/control"
        dpkg-deb -b "$1" "$1.deb"
        { cat "$1/DEBIAN/control"; echo "Filename: ./$1.deb"; echo "Size: $(stat -c %s "$1.deb")"; echo "SHA256: $(sha256sum <"$1.deb" | cut -c -64)"; echo; } >>Packages"#;
    for &(name, needs, file) in packages {
        exits(
            0,
            Command::new("sh")
                .args(["-ec", script, "sh", name, needs, file])
                .current_dir(folder),
        );
    }
    let place = folder.display();
    std::fs::create_dir(folder.join("none")).unwrap();
    std::fs::write(
        folder.join("sources.list"),
        format!("deb [trusted=yes] copy:{place} ./\n"),
    )
    .unwrap();
    let settings = format!(
        r#"Dir::Etc::SourceList "{place}/sources.list"; Dir::Etc::SourceParts "{place}/none";
        Dir::State::Lists "{place}/none"; Dir::State::status "/dev/null"; Dir::Cache "{place}/none";"#
    );
    std::fs::write(folder.join("apt.conf"), settings).unwrap();
    folder.join("apt.conf")
}

fn fetch(folder: &Path, packages: &[(&str, &str, &str)]) -> Command {
    let mut command = Command::new(in_project("qemu/fetch-kernel.sh"));
    command
        .arg(folder.join("kernel"))
        .env("APT_CONFIG", archive(folder, packages));
    command
}

#[test]
fn a_split_debian_kernel_and_ubuntus_are_fetched_with_their_parts() {
    let split = [
        (
            "linux-image-amd64",
            "linux-base-amd64, linux-image-7.2-amd64 (= 1)",
            "doc/a",
        ),
        (
            "linux-image-7.2-amd64",
            "dracut | initramfs-tools, linux-binary-7.2-amd64, linux-modules-7.2-amd64",
            "doc/b",
        ),
        (
            "linux-binary-7.2-amd64",
            "kmod",
            "usr/lib/modules/R/vmlinuz",
        ),
        (
            "linux-modules-7.2-amd64",
            "kmod",
            "usr/lib/modules/R/kernel/9p.ko.xz",
        ),
    ];
    let ubuntu = [
        (
            "linux-image-generic",
            "linux-image-6.8.0-generic, linux-modules-extra-6.8.0-generic, linux-firmware",
            "doc/a",
        ),
        (
            "linux-image-6.8.0-generic",
            "kmod, linux-base (>= 4.5), linux-modules-6.8.0-generic",
            "boot/vmlinuz-R",
        ),
        (
            "linux-modules-6.8.0-generic",
            "kmod",
            "lib/modules/R/kernel/9p.ko.zst",
        ),
        (
            "linux-modules-extra-6.8.0-generic",
            "linux-image-6.8.0-generic | linux-image-unsigned-6.8.0-generic",
            "lib/modules/R/kernel/f2fs.ko.zst",
        ),
    ];
    for (packages, image, modules) in [
        (split, "linux-binary-7.2-amd64\n", 1),
        (ubuntu, "linux-image-6.8.0-generic\n", 2),
    ] {
        let folder = tempfile::tempdir().unwrap();
        exits(0, &mut fetch(folder.path(), &packages));
        assert_eq!(
            std::fs::read_to_string(folder.path().join("kernel/boot/vmlinuz")).unwrap(),
            image
        );
        assert_eq!(
            folder
                .path()
                .join("kernel/lib/modules/R/kernel")
                .read_dir()
                .unwrap()
                .count(),
            modules
        );
    }
}

#[test]
fn a_kernel_whose_headers_have_left_the_archive_gives_way_to_one_that_has_them() {
    let kernels = [
        (
            "linux-image-6.12-amd64",
            "linux-image-6.12.9+deb12-amd64",
            "doc/a",
        ),
        ("linux-image-6.12.9+deb12-amd64", "kmod", "boot/vmlinuz-R"),
        ("linux-image-6.12.8+deb12-amd64", "kmod", "boot/vmlinuz-R"),
        (
            "linux-image-6.12.10+deb12-amd64-unsigned",
            "kmod",
            "boot/vmlinuz-R",
        ),
        (
            "linux-image-6.12.11+deb12-cloud-amd64",
            "kmod",
            "boot/vmlinuz-R",
        ),
        ("linux-headers-6.12.11+deb12-cloud-amd64", "kmod", "doc/b"),
        ("linux-image-6.13.1+deb12-amd64", "kmod", "boot/vmlinuz-R"),
        ("linux-headers-6.13.1+deb12-amd64", "kmod", "doc/b"),
    ];
    for (with_headers, fetched) in [
        (&[9, 10][..], "linux-image-6.12.9+deb12-amd64\n"),
        (&[8, 10, 12], "linux-image-6.12.10+deb12-amd64-unsigned\n"),
        (&[8], "linux-image-6.12.8+deb12-amd64\n"),
        (&[], "linux-image-6.12.9+deb12-amd64\n"),
    ] {
        let names: Vec<_> = with_headers
            .iter()
            .map(|patch| format!("linux-headers-6.12.{patch}+deb12-amd64"))
            .collect();
        let packages: Vec<_> = names
            .iter()
            .map(|name| (name.as_str(), "kmod", "doc/c"))
            .chain(kernels)
            .collect();
        let folder = tempfile::tempdir().unwrap();
        exits(0, &mut fetch(folder.path(), &packages));
        assert_eq!(
            std::fs::read_to_string(folder.path().join("kernel/boot/vmlinuz")).unwrap(),
            fetched
        );
    }
}

#[test]
fn ubuntus_first_kernel_gives_way_to_one_that_is_new_enough_for_the_helper() {
    for (first, newer, fetched) in [
        ("6.8", "6.14", "6.14"),
        ("5.15", "6.8", "5.15"),
        ("6.17", "6.14", "6.17"),
    ] {
        let [first, newer, fetched] =
            [first, newer, fetched].map(|series| format!("linux-image-{series}.0-1-generic"));
        let packages = [
            ("linux-image-generic", first.as_str(), "doc/a"),
            (
                "linux-image-generic-hwe-20.04",
                "linux-image-generic",
                "doc/b",
            ),
            ("linux-image-generic-hwe-24.04", &newer, "doc/c"),
            (&first, "kmod", "boot/vmlinuz-R"),
            (&newer, "kmod", "boot/vmlinuz-R"),
        ];
        let folder = tempfile::tempdir().unwrap();
        exits(0, &mut fetch(folder.path(), &packages));
        assert_eq!(
            std::fs::read_to_string(folder.path().join("kernel/boot/vmlinuz"))
                .unwrap()
                .trim(),
            fetched
        );
    }
}

#[test]
fn headers_are_fetched_without_their_kernel() {
    let packages = [
        (
            "linux-headers-6.1",
            "linux-kbuild-6.1, linux-image-6.1 | linux-image-6.1-unsigned",
            "usr/src/linux-headers-6.1/Makefile",
        ),
        ("linux-kbuild-6.1", "libc6", "usr/lib/kbuild"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let (headers, mut fetch) = (
        folder.path().join("headers"),
        Command::new(in_project("qemu/fetch-headers.sh")),
    );
    exits(
        0,
        fetch
            .arg(&headers)
            .arg("6.1")
            .env("APT_CONFIG", archive(folder.path(), &packages)),
    );
    assert!(headers.join("build/Makefile").exists() && headers.join("usr/lib/kbuild").exists());
}

#[test]
fn headers_that_name_their_installed_path_are_used_where_they_lie() {
    let folder = tempfile::tempdir().unwrap();
    let headers = folder.path().canonicalize().unwrap();
    std::fs::create_dir_all(headers.join("include/generated")).unwrap();
    std::fs::write(
        headers.join("include/generated/utsrelease.h"),
        "#define UTS_RELEASE \"7.2.1\"\n",
    )
    .unwrap();
    std::fs::write(
        headers.join("Makefile"),
        "KBUILD_OUTPUT=/usr/src/h\n$(error built in $(KBUILD_OUTPUT))\n",
    )
    .unwrap();
    let mut build = Command::new(in_project("guest-scripts/helper/build.sh"));
    fails_saying(
        2,
        &format!("built in {}", headers.display()),
        build.arg(&headers),
    );
}

#[test]
fn a_failed_fetch_names_its_cause() {
    for (packages, cause) in [
        (&[][..], "apt cannot read its sources"),
        (
            &[("hello", "libc6", "doc/a")],
            "have no package named linux-image-6.12-amd64 or",
        ),
        (
            &[("linux-image-amd64", "linux-image-7.2-amd64", "doc/a")],
            "apt cannot download linux-image-7.2-amd64",
        ),
        (
            &[("linux-image-amd64", "kmod", "doc/a")],
            "none of these packages holds a kernel",
        ),
    ] {
        fails_saying(
            1,
            cause,
            &mut fetch(tempfile::tempdir().unwrap().path(), packages),
        );
    }
}

#[test]
fn a_kernel_boots_with_its_modules_in_xz_zstd_or_gzip() {
    fill_cache("");
    let script = r#"
        mkdir boot lib; cp "$0/kernel/boot/vmlinuz" boot; release=$(ls "$0/kernel/lib/modules")
        from=$(ls -dt "$0"/modules-*/lib/modules/$release "$0/kernel/lib/modules/$release" | head -n 1)
        mkdir -p lib/modules/$release; cd lib/modules/$release
        grep -E '/(virtio_(pci|console|blk)|9pnet_virtio|9p|overlay|ext4|crc32c_generic)\.ko:' "$from/modules.dep" | tr -d : | tr ' ' '\n' | sort -u >wanted
        grep -F "$(sed 's/$/:/' wanted)" "$from/modules.dep" | sed "s/\.ko/.ko.$2/g" >modules.dep
        cp "$from/modules.alias" .
        while read -r module; do mkdir -p "${module%/*}"; $1 <"$from/$module" >"$module.$2"; done <wanted"#;
    for (compress, suffix) in [
        ("xz -0 --check=crc32", "xz"),
        ("zstd", "zst"),
        ("gzip -1", "gz"),
    ] {
        let root = tempfile::tempdir().unwrap();
        exits(
            0,
            Command::new("sh")
                .args(["-ec", script])
                .arg(cache_folder())
                .args([compress, suffix])
                .current_dir(&root),
        );
        let flags = format!(
            "--accel tcg --size 16M --fs ext4 --kernel {}/boot/vmlinuz",
            root.path().display()
        );
        let output = exits(
            0,
            guest(&flags, "findmnt -no FSTYPE $VSSD_MOUNT")
                .env("VSSD_CACHE", root.path().join("cache")),
        );
        assert_eq!(text(&output.stdout), "ext4\n");
    }
}
