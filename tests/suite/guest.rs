//! Real Linux guests under QEMU.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::common::guest::{fill_cache, fio, fio_verifies_while_gc_runs, guest, succeeds};
use crate::common::*;

#[test]
fn fio_verifies_on_ext4_while_gc_runs() {
    let (_, stats) = succeeds(
        "--size 32M --prefill --fs ext4",
        &fio("--directory=$VSSD_MOUNT --size=20M --loops=2"),
    );
    assert!(counter(&stats, "gc.copied_pages") > 1000 && counter(&stats, "host.flushes") > 0);
}

#[test]
fn fio_verifies_on_the_raw_disk_with_four_vcpus() {
    let job = fio(
        "--filename=$VSSD_DISK --numjobs=4 --size=8M --offset_increment=8M --bsrange=512-32k --cpus_allowed=0-3 --cpus_allowed_policy=split",
    );
    let (output, stats) = succeeds(
        "--size 32M --prefill --cpus 4 --buffer bplru --ftl bast --timing off",
        &format!("ls /sys/block/vda/mq | xargs; {job}"),
    );
    assert!(output.starts_with("0 1 2 3\n"), "{output}");
    assert!(counter(&stats, "gc.victims") > 0 && counter(&stats, "host.bytes_written") >= 30 << 20);
}

#[test]
fn a_program_larger_than_memory_gets_every_page_back_from_swap() {
    let (output, stats) = succeeds(
        "--size 256M --swap --memory 192M",
        &format!("{} --mib 220 --touches 5000", example("hog").display()),
    );
    assert_eq!(output, "hog: all 56320 pages checked\n");
    assert!(
        counter(&stats, "host.bytes_written") > 60 << 20
            && counter(&stats, "host.bytes_read") > 60 << 20
    );
}

#[test]
fn a_program_that_is_killed_for_memory_is_named_once_even_if_the_command_succeeds() {
    let hog = format!("{} --mib 200", example("hog").display());
    let script = format!("echo 1 >/proc/sys/vm/overcommit_memory; {hog} || {hog} || true");
    let said = text(
        &exits(
            0,
            &mut guest("--size 16M --memory 128M --then true", &script),
        )
        .stderr,
    );
    assert_eq!(said.matches("ran out of memory").count(), 1, "{said}");
    assert!(said.contains("Linux killed hog; raise --memory"), "{said}");
}

#[test]
fn a_guest_that_is_stuck_for_memory_kills_a_program_and_ends() {
    // fio's pages no longer fit, and Linux can always drop one to read the next, as with the code of a program.
    let script = r#"mount -t tmpfs -o size=1G none /mnt; mkfifo /tmp/reading
        fio --name=a --readonly --filename=$(command -v qemu-system-x86_64) --size=8m --ioengine=mmap --rw=randread \
            --norandommap --invalidate=0 --thread --time_based --runtime=1000 --exec_prerun='echo >/tmp/reading #' >/dev/null &
        read -r _ </tmp/reading; sleep 2
        while { read -r _; read -r _; read -r _ left _; } </proc/meminfo && [ $left -gt 1900 ]; do
            if [ $left -gt 20000 ]; then head -c 16M /dev/zero; else printf %200000s; fi >>/mnt/a
        done
        wait $!"#;
    fails_saying(
        137,
        "ran out of memory, and Linux killed fio",
        &mut guest("--size 16M --memory 192M", script),
    );
}

#[test]
fn every_filesystem_mounts_and_one_can_share_the_disk_with_swap() {
    for (filesystem, swap) in [
        ("f2fs", ""),
        ("xfs", ""),
        ("btrfs", ""),
        ("vfat", "--swap=32M"),
    ] {
        let script = "cp /bin/sh $VSSD_MOUNT; sync; echo 1 >/proc/sys/vm/drop_caches; cmp /bin/sh $VSSD_MOUNT/sh; findmnt -no FSTYPE $VSSD_MOUNT; cat /proc/swaps";
        let (output, _) = succeeds(
            &format!("--size 400M --timing off --fs {filesystem} {swap}"),
            script,
        );
        assert!(
            output.starts_with(filesystem) && output.contains("32764") != swap.is_empty(),
            "{output}"
        );
    }
}

#[test]
fn arguments_streams_folders_and_the_exit_code_pass_through() {
    let folder = tempfile::Builder::new()
        .prefix("a b,'$c")
        .tempdir()
        .unwrap();
    let arguments = [
        "two words",
        "it's",
        "\"$HOME\" `id` \\",
        "",
        "line\nbreak",
        "*",
        "--size",
        "é",
    ];
    let input: Vec<u8> = (0..300_000u32).map(|index| (index % 251) as u8).collect();
    std::fs::write(folder.path().join("input"), &input).unwrap();
    let script = r#"printf '<%s>' "$GREETING" "$PWD" "$@" >/dev/stderr; ! touch here 2>/dev/null; ! touch /etc/here 2>/dev/null
        echo scratch >/tmp/scratch; cp input "$VSSD_OUT/copy"; sleep 1000 & cat; exit 42"#;
    let mut command = guest("--out results", script);
    command
        .arg("script")
        .args(arguments)
        .env("GREETING", "a 'b' $c")
        .current_dir(&folder);
    let output = exits(
        42,
        command.stdin(std::fs::File::open(folder.path().join("input")).unwrap()),
    );
    assert!(
        output.stdout == input
            && std::fs::read(folder.path().join("results/copy")).unwrap() == input
    );
    let expected = format!(
        "<a 'b' $c><{}><{}>",
        folder.path().display(),
        arguments.join("><")
    );
    let said = text(&output.stderr);
    assert!(
        said.contains(&expected)
            && said.contains("GC never ran")
            && !folder.path().join("here").exists(),
        "{said}"
    );
}

#[test]
fn an_emulated_guest_does_without_what_is_slow_or_unsound_and_has_the_serial_that_was_asked_for() {
    let script = "cat /proc/sys/kernel/randomize_va_space /sys/block/vda/serial; grep -cw erms /proc/cpuinfo || true
        nproc; grep -cw cx16 /proc/cpuinfo || true
        # Each switch patches the scheduler's code, which the other CPUs are running.
        for busy in 1 2; do while cat /proc/self/stat; do :; done >/dev/null & done
        for round in $(seq 400); do echo $((round % 2)) >/proc/sys/kernel/sched_schedstats; done";
    let qemu = Command::new("qemu-system-x86_64").arg("--version").output();
    let is_unsound = text(&qemu.unwrap().stdout).contains("version 7.");
    let cpus_with_cmpxchg16b = if is_unsound { 0 } else { 3 };
    assert_eq!(
        succeeds("--accel tcg --cpus 3 --serial second-disk", script).0,
        format!("0\nsecond-disk0\n3\n{cpus_with_cmpxchg16b}\n")
    );
}

#[test]
fn a_guest_on_the_hosts_clock_sees_a_file_that_it_has_looked_for_in_vain_even_among_the_systems() {
    fill_cache("--clock virtual");
    // Only root may write there.
    let folder = tempfile::tempdir_in("/usr/local")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let script = "[ ! -e new ]; echo looked; until [ -e new ]; do sleep 0.1; done";
    let mut command = guest("--accel tcg --size 16M", script);
    command.current_dir(&folder).stdout(Stdio::piped());
    let mut run = Process(command.spawn().unwrap());
    let mut lines = BufReader::new(run.0.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "looked");

    std::fs::write(folder.path().join("new"), "").unwrap();
    assert_eq!(run.exit_code(), Some(0));
}

#[test]
fn kvm_that_is_asked_for_runs_the_guest_where_auto_takes_it_and_is_otherwise_refused() {
    let has_kvm = succeeds("", "true").1["run"]["kvm"] == true;
    if has_kvm {
        let (printed, _) = succeeds("--accel kvm", "dmesg | grep -o 'detected: KVM'");
        assert_eq!(printed, "detected: KVM\n");
    } else {
        fails_saying(1, "use --accel tcg", &mut guest("--accel kvm", "true"));
    }
}

#[test]
fn a_terminal_gets_an_interactive_shell() {
    let terminal = nix::pty::openpty(None, None).unwrap();
    let end = || terminal.slave.try_clone().unwrap();
    let mut command = Command::new("setsid");
    command
        .args([
            "--ctty",
            env!("CARGO_BIN_EXE_vssd"),
            "run",
            "--timeout",
            "200",
        ])
        .stdin(end())
        .stdout(end())
        .stderr(end());
    let mut run = Process(command.spawn().unwrap());
    drop((command, terminal.slave));
    let (mut keyboard, mut screen) = (std::fs::File::from(terminal.master), Vec::new());
    for (awaited, typed) in [
        // The process that Ctrl-C is to end prints the answer itself: a shell loses a Ctrl-C between two commands.
        ("# ", "tty; echo $((6 * 7)) | cat - /dev/tty\n"),
        ("42\r\n", "\x03"),
        ("# ", "exit 7\n"),
        ("flash saw", ""),
    ] {
        while !screen.ends_with(awaited.as_bytes()) {
            screen.push(0);
            let last = screen.len() - 1;
            keyboard
                .read_exact(&mut screen[last..])
                .unwrap_or_else(|_| panic!("no `{awaited}` in {}", text(&screen)));
        }
        keyboard.write_all(typed.as_bytes()).unwrap();
    }
    assert!(
        run.exit_code() == Some(7) && text(&screen).contains("/dev/hvc0"),
        "{}",
        text(&screen)
    );
}

#[test]
fn a_panic_and_a_timeout_are_failures_that_show_the_console() {
    let said = text(&exits(1, &mut guest("", "echo c >/proc/sysrq-trigger")).stderr);
    assert!(
        said.contains("kernel panicked") && said.contains("sysrq triggered crash"),
        "{said}"
    );
    fails_saying(
        1,
        "timed out after 2s",
        &mut vssd("run --timeout 2 -- sleep 1000"),
    );
}

#[test]
fn no_qemu_outlives_an_interrupt_or_a_kill() {
    for (signal, code) in [(Signal::SIGINT, Some(130)), (Signal::SIGKILL, None)] {
        let scratch = tempfile::tempdir().unwrap();
        let mut command = guest("", "echo running; sleep 1000");
        let mut run = Process(
            command
                .env("TMPDIR", scratch.path())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        assert_eq!(
            BufReader::new(run.0.stdout.as_mut().unwrap())
                .lines()
                .next()
                .unwrap()
                .unwrap(),
            "running"
        );
        let qemu =
            std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", run.0.id())).unwrap();
        let is_qemu = || {
            std::fs::read(format!("/proc/{}/cmdline", qemu.trim()))
                .is_ok_and(|line| text(&line).contains("qemu"))
        };
        assert!(is_qemu());
        run.signal(signal);
        assert_eq!(run.exit_code(), code);
        wait_until("QEMU is gone", || !is_qemu());
        if signal == Signal::SIGINT {
            assert!(
                std::io::read_to_string(run.0.stderr.take().unwrap())
                    .unwrap()
                    .contains("starting the command")
            );
            assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
        }
    }
}

#[test]
fn fio_verifies_on_each_real_drive_in_steady_state() {
    let drives = ["micron-7450-max", "samsung-pm9a3", "samsung-980-pro"]
        .map(|profile| format!("--profile {profile} --size 1G --age"));
    fio_verifies_while_gc_runs(&drives, "--size=48M --bsrange=512-64k --fsync=50", 40);
}

/// The drive is slowed until it alone sets the pace, so the rates are the model's and not this machine's.
#[test]
fn fio_sees_the_cliff_where_the_slc_cache_ends() {
    let job = |name: &str, offset: &str| {
        format!(
            "--name={name} --stonewall --offset={offset} --size=96M --verify=xxhash --verify_state_save=0"
        )
    };
    let script = format!(
        "fio --output-format=json --filename=$VSSD_DISK --rw=write --bs=1m --direct=1 --ioengine=libaio --iodepth=4 {} {} {}",
        job("cached", "0"),
        job("across", "96M"),
        job("direct", "192M")
    );
    let (output, stats) = succeeds(
        "--profile samsung-980-pro --size 1G --set slc.fold_after=0 --time-scale 100",
        &script,
    );
    let jobs = &serde_json::from_str::<serde_json::Value>(&output).unwrap()["jobs"];
    let [cached, direct] = [0, 2].map(|job| counter(&jobs[job], "write.bw"));
    assert!(2 * cached > 3 * direct, "{cached} and {direct} KiB/s");
    assert!((100 << 20..130 << 20).contains(&(counter(&stats, "slc.page_programs") << 14)));
}

#[test]
fn nothing_that_comes_back_through_out_carries_rights() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("own"), "").unwrap();
    std::fs::set_permissions(folder.path().join("own"), PermissionsExt::from_mode(0o4755)).unwrap();
    let script = "mkdir in; echo >a; echo >in/b; chmod 4755 a; chmod 6711 in/b; exit 3";
    fails_saying(
        3,
        "came from the guest",
        guest("--size 16M --out .", script).current_dir(&folder),
    );
    let modes = ["a", "in/b", "own"].map(|name| mode_of(&folder.path().join(name)));
    assert_eq!(modes, [0o755, 0o711, 0o4755]);
}
