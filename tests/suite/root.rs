//! `--root`: images that real tools have made, and archives that try to leave their root.

use std::path::Path;
use std::process::Command;

use tar::EntryType;
use tempfile::TempDir;

use crate::common::guest::{fetched, guest};
use crate::common::*;

fn with_the_image() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    exits(
        0,
        Command::new(in_project("tests/common/make-image.sh")).current_dir(&folder),
    );
    folder
}

fn shell(folder: impl AsRef<Path>, script: &str) -> String {
    text(
        &exits(
            0,
            Command::new("sh").args(["-ec", script]).current_dir(folder),
        )
        .stdout,
    )
}

#[test]
fn an_image_goes_to_a_lifetime_and_a_budget_in_two_commands() {
    let folder = with_the_image();
    let run = "run --root oci --profile sd-a1 --size 256M --clock virtual --duration 5min --timeout 300 --stats run.json";
    exits(0, &mut in_folder(&folder, run));
    let table = text(&exits(0, &mut in_folder(&folder, "budget run.json --min-years 1")).stdout);
    assert!(table.contains("lifetime"), "{table}");
    exits(
        1,
        &mut in_folder(&folder, "budget run.json --max-per-day 100M"),
    );

    let stats = read_json(&folder.path().join("run.json"));
    let work = &stats["work"];
    assert_eq!(rows(work, "files")[0]["path"], "/data/log");
    assert!(
        (58..=60).contains(&(counter(row(work, "files", "/data/log"), "bytes_written") / 4096))
    );
    // The unpacking is set-up, and a command that ignores the end of its time gets no more.
    assert!(counter(&phase(&stats, "setup")["host"], "bytes_written") > 1 << 20);
    assert!(
        stats["work_s"].as_f64().unwrap() < 303.0 && stats["lifetime"]["real"]["days"].is_f64()
    );
}

#[test]
fn the_command_has_the_images_files_and_settings_and_nothing_of_the_hosts() {
    let folder = with_the_image();
    shell(&folder, "gzip saved.tar; echo private >on-the-host");
    let script = format!(
        r#"echo $$ $(id -u) $(id -G) $PWD $HOME $PAUSE $VSSD_MOUNT ${{SECRET-none}}
        echo $(find /opt -type f | sort) $(cat /usr/bin/through-a-link) $(stat -c '%a %h %u:%g' /opt/replaced /opt/linked /data)
        vssd-mark own; echo kept >/data/file; echo out >/dev/stdout; hostname -i
        for place in '' /host /proc/1/root /proc/1/root/host; do [ ! -e $place{host}/on-the-host ]; done
        ! grep -s hidden /proc/[0-9]*/environ"#,
        host = folder.path().display()
    );
    let mut run = guest(
        "--root saved.tar.gz:logger:1 --size 64M --stats run.json --then=cat<file",
        &script,
    );
    let said = text(&exits(0, run.env("SECRET", "hidden").current_dir(&folder)).stdout);
    let expected = "1 1234 567 44 /data /home/app 5 / none\n\
        /opt/cache/new /opt/kept /opt/linked /opt/replaced upper 4750 1 0:0 644 2 0:0 755 2 1234:567\n\
        out\n127.0.0.1\nkept\n";
    assert_eq!(said, expected);
    let stats = read_json(&folder.path().join("run.json"));
    assert_eq!(
        row(phase(&stats, "own"), "files", "/data/file")["bytes_written"],
        4096
    );
}

#[test]
fn with_other_commands_a_root_is_compared_and_crashed() {
    let folder = with_the_image();
    let flags =
        "--root base --size 320M --compare fs=xfs,btrfs --compare env.BLOCKS=9 --stats all.json";
    exits(
        0,
        guest(flags, "dd if=/dev/zero of=/big bs=4k count=$BLOCKS").current_dir(&folder),
    );
    for result in read_json(&folder.path().join("all.json"))
        .as_array()
        .unwrap()
    {
        assert_eq!(
            row(&result["work"], "files", "/big")["bytes_written"],
            9 * 4096
        );
    }

    let mut test = in_folder(
        &folder,
        "crash-test --root oci --size 64M --points 4 --jobs 1 --timeout 300 --check",
    );
    test.arg("for name in $(cat $VSSD_ACKNOWLEDGED); do [ -s $name ] || exit 9; done");
    test.args([
        "--",
        "sh",
        "-c",
        "for name in a b c d; do echo >$name; echo $name; sleep 0.2; sync; done",
    ]);
    let said = text(&exits(1, &mut test).stdout);
    exits(9, again(said.lines().last().unwrap()).current_dir(&folder));
}

#[test]
fn with_other_commands_an_arm_root_runs_through_the_emulator_or_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let system = fetched("arm-system", "scripts/fetch-arm-system.sh", &[]);
    shell(
        &folder,
        &format!(
            "mkdir -p arm/bin; cp $(find {}/root -name busybox -type f) arm/bin/; ln -s busybox arm/bin/sh",
            system.display()
        ),
    );
    let mut run = guest("--root arm --size 64M", "busybox uname -m");
    assert_eq!(
        text(&exits(0, run.current_dir(&folder)).stdout),
        "aarch64\n"
    );
    fails_saying(
        2,
        "apt-get install qemu-user-static",
        run.env("PATH", "/nowhere"),
    );
}

/// With a program, and these entries as they are, which the crate would not write.
fn archive(path: &Path, entries: &[(EntryType, &str, &str)]) {
    let mut archive = tar::Builder::new(std::fs::File::create(path).unwrap());
    archive
        .append_path_with_name("/bin/busybox", "bin/sh")
        .unwrap();
    for &(kind, name, target) in entries {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.as_old_mut().linkname[..target.len()].copy_from_slice(target.as_bytes());
        header.set_entry_type(kind);
        header.set_mode(0o644);
        header.set_size(0);
        header.set_cksum();
        archive.append(&header, &[][..]).unwrap();
    }
    archive.finish().unwrap();
}

#[test]
fn with_other_commands_no_entry_leaves_the_root_and_the_size_that_is_asked_for_will_do() {
    use EntryType::{Regular, Symlink};
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out").display().to_string();
    let (absolute, upwards) = (format!("{out}/absolute"), format!("../../../../../..{out}"));
    let names = Vec::from_iter((0..9000).map(|number| format!("many/{number}")));
    let mut entries = vec![
        (Regular, &*absolute, ""),
        (Symlink, "one", &out),
        (Regular, "one/by-a-link", ""),
        (Symlink, "two", &upwards),
        (Regular, "two/upwards", ""),
    ];
    entries.extend(names.iter().map(|name| (Regular, &**name, "")));
    archive(&folder.path().join("root.tar"), &entries);

    // Its bytes fit, and its files do not.
    let said = text(
        &exits(
            1,
            guest("--root root.tar --size 16M --out out", "true").current_dir(&folder),
        )
        .stderr,
    );
    let (_, rest) = said
        .split_once("do not fit on this drive of 16M; it needs --size ")
        .expect(&said);
    let flags = format!(
        "--root root.tar --size {} --out out",
        rest.lines().next().unwrap()
    );
    let script = "echo >$VSSD_OUT/result; umount $VSSD_OUT; cd $VSSD_OUT; echo *";
    let said = text(&exits(0, guest(&flags, script).current_dir(&folder)).stdout);
    assert_eq!(
        (&*said, names_in(&out)),
        ("absolute by-a-link upwards\n", vec!["result".into()])
    );
}

#[test]
fn a_bad_root_is_refused_with_its_cause_before_any_boot() {
    use EntryType::{Link, Regular, Symlink};
    let folder = with_the_image();
    for (name, entries) in [
        ("dots", &[(Regular, "bin/../../escape", "")][..]),
        ("hard", &[(Link, "shadow", "/etc/shadow")]),
        (
            "circle",
            &[
                (Symlink, "a", "b"),
                (Symlink, "b", "a"),
                (Regular, "a/file", ""),
            ],
        ),
        ("file", &[(Regular, "bin/sh/file", "")]),
    ] {
        archive(&folder.path().join(name), entries);
    }
    shell(
        &folder,
        "head -c 500000 base.tar >short; gzip <base.tar | head -c -4 >short.gz; echo hello >text; tar -cf named.tar base
        mkdir empty; cp -a base large; truncate -s 3G large/zeroes
        cp -a oci two; umoci config --image two:logger --tag second --config.user root
        cp -a oci lacking; rm lacking/blobs/sha256/$(ls -S lacking/blobs/sha256 | head -n 1)
        mkdir outside; echo {} >outside/config.tar
        echo '[{\"Config\": \"config.tar\", \"Layers\": [\"../base.tar\"]}]' >outside/manifest.json",
    );
    for (flags, cause) in [
        ("dots", "bin/../../escape: it has `..` in it"),
        ("hard", "a hard link to a file that the root lacks"),
        ("circle", "links go round in a circle"),
        ("file", "/bin/sh is no folder"),
        ("short", "damaged or cut short"),
        ("short.gz", "damaged or cut short"),
        ("text", "it is no tar archive"),
        ("named.tar", "lies in its folder base"),
        ("empty", "it holds no program"),
        ("missing", "No such file"),
        ("large", "do not fit on this drive of 1G; it needs --size 4"),
        ("two", "the images logger, second; add one's name"),
        ("two:third", "no image `third`, only: logger, second"),
        ("base:tag", "is no container image"),
        ("lacking", "it lacks its part blobs/sha256/"),
        ("outside", "it lacks its part ../base.tar"),
        ("base --fs vfat", "which vfat lacks"),
        ("base --on-disk .", "cannot be used with"),
        ("base.tar --stats base.tar", "named for two purposes"),
    ] {
        fails_saying(
            2,
            cause,
            guest(&format!("--root {flags}"), "true").current_dir(&folder),
        );
    }
}
