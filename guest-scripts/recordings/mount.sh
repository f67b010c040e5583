#!/bin/sh
# Formats the disk as a paper's machine had it, and mounts it on /tmp/disk.
# usage: mount.sh FAT32|FAT16|ext3|NTFS
set -eu
mkdir /tmp/disk
case $1 in
FAT*) mkfs.vfat -I -F "${1#FAT}" "$VSSD_DISK" >&2 && mount "$VSSD_DISK" /tmp/disk ;;
ext3) mkfs.ext3 -q "$VSSD_DISK" && mount -t ext3 "$VSSD_DISK" /tmp/disk ;;
NTFS)
    mkntfs -qFf "$VSSD_DISK" >&2 && mount -t ntfs3 "$VSSD_DISK" /tmp/disk
    # Windows writes dirty pages back within seconds.
    sysctl -q vm.dirty_writeback_centisecs=100 vm.dirty_expire_centisecs=400
    ;;
esac
echo "filesystem=$1"
