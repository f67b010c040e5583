# shellcheck shell=dash
# The guests of a crash test. vssd puts in one disk after another, on which they run the workload again or check it.

follow_calls() {
    [ -n "$FILESYSTEM" ] || return 0
    tell follow
    # shellcheck disable=SC2086,SC2154 # tell sets it, to several words
    insmod /vssd/vssd_calls.ko "mount=/root$VSSD_MOUNT" output=/vssd/stdout $reply ||
        fail "cannot follow the workload's calls; the kernel needs kprobes and fsnotify"
}

# Writeback goes on after the command has ended, and the power may be cut during it.
settle() {
    [ -z "$FILESYSTEM" ] || rmmod vssd_calls || fail "cannot unload the helper"
    sync
    tell settled
}

has_another_disk() {
    tell next && [ "$reply" != none ]
}

mounts_and_loops() {
    cat /proc/mounts /sys/block/loop*/loop/backing_file 2>/dev/null
}

# shellcheck disable=SC2154 # run_command sets it
rerun_workload() {
    while has_another_disk; do
        at_first=$(mounts_and_loops)
        blockdev --flushbufs "$VSSD_DISK"
        run_command "/host$PRIVATE/input"
        tell "reran $code"
        # Whatever still holds the disk would show the next run what it has cached, so vssd boots anew.
        [ "$(mounts_and_loops)" = "$at_first" ] || break
        [ -n "$FILESYSTEM" ] || blockdev --rereadpt "$VSSD_DISK" || break
        # No run may find what the one before has left in memory.
        rm -f /vssd/time-is-up /vssd/command-ended
        { umount -l /root && umount -l /scratch; } || break
        build_world
        prepare_command
    done
    code=0
}

# Linux remembers write pointers, and forgets them only with the whole drive.
forget_zones() {
    function=$(realpath "/sys/block/${VSSD_DISK#/dev/}/device/device")
    echo "${function##*/}" >/sys/bus/pci/drivers/nvme/unbind
    echo "${function##*/}" >/sys/bus/pci/drivers/nvme/bind
    find_disk
}

# The command is `vssd check-cuts`. It asks for the disks itself, since a shell is slow to start the processes for each.
# It ends when the guest is unfit for another, and on zones after each.
check_cuts() {
    [ -z "$FILESYSTEM" ] || make_mount_point
    export VSSD_ACKNOWLEDGED=/run/vssd/acknowledged
    while has_another_disk; do
        [ -z "$ZONED" ] || forget_zones
        # shellcheck disable=SC2154 # prepare_command and find_disk set them
        VSSD_CHECKER="$stdout_port $data_device" chroot /root /bin/sh /run/vssd/command
        case $? in
        0) ;;
        75) break ;;
        *) fail "cannot check the disks" ;;
        esac
    done
    code=0
}
