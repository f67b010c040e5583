#!/bin/bash
# Records the block workloads of the manual and of `vssd reproduce` from real guests, into traces/.
# usage: record-workloads.sh [NAME...]
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/recording.sh
. scripts/recording.sh
inputs=$(scripts/fetch-inputs.sh)

# usage: record NAME SIZE FILESYSTEM SCRIPT
record() {
    record_work "$1" "vssd-mark setup; $scripts/mount.sh $3; cd /tmp/disk; $4" --size "$2"
}

[ $# -gt 0 ] || set -- sqlite-ext4 untar mp3-copy iozone bonnie postmark tiobench compile install camera mp3 movie
for name; do
    case $name in
    # The manual's example.
    sqlite-ext4) record_work "$name" "vssd-mark work; guest-scripts/workloads/sqlite.sh" --size 64M --prefill --fs ext4 ;;
    # The file sizes, cards and totals of Table I of Jo et al.
    camera) record "$name" 512M FAT32 "$scripts/media.sh 800 1200 424" ;;
    mp3) record "$name" 1G FAT32 "$scripts/media.sh 4096 5120 945" ;;
    movie) record "$name" 512M FAT32 "$scripts/media.sh 15360 30720 521" ;;
    # W1, W7, W8 and W5 of Kim and Ahn.
    install) record "$name" 1G NTFS "$scripts/unpack.sh $inputs/office.tar" ;;
    untar) record "$name" 1G ext3 "$scripts/unpack.sh $inputs/linux.tar" ;;
    compile) record "$name" 1G ext3 "$scripts/compile.sh $inputs/newlib.tar" ;;
    mp3-copy) record "$name" 1G FAT16 "vssd-mark work; for n in \$(seq 90); do dd if=/dev/zero of=\$n.mp3 bs=64K count=\$((69 + n * 7 % 17)) conv=fsync status=none; done; echo files=90" ;;
    # The four benchmarks of Lee, Shin and Kim.
    iozone | tiobench) record "$name" 1G NTFS "vssd-mark work; fio $scripts/$name.fio >&2" ;;
    bonnie) record "$name" 1G NTFS "vssd-mark work; bonnie++ -d . -s 256 -r 128 -n 0 -f -u root >&2" ;;
    postmark) record "$name" 1G NTFS "$scripts/postmark.sh 20000 50000" ;;
    *) echo "there is no workload $name" >&2; exit 2 ;;
    esac
done
