#!/bin/bash
# Records the block workloads of `vssd reproduce` from real guests, into traces/.
# usage: record-workloads.sh [NAME...]
set -euo pipefail
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
scripts=$PWD/guest-scripts/recordings
inputs=$(scripts/fetch-inputs.sh)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Keeps what follows `vssd-mark work`, without the reads, in whole milliseconds. The script's NAME=VALUE lines become comments.
# usage: record NAME SIZE FILESYSTEM SCRIPT
record() {
    echo "recording $1"
    "$vssd" run --poll 0 --timing off --timeout 1800 --size "$2" --record "$work/$1" -- \
        sh -ec "vssd-mark setup; $scripts/mount.sh $3; cd /tmp/disk; $4; sync" </dev/null >"$work/facts" 2>"$work/log" ||
        { cat "$work/log" >&2; exit 1; }
    {
        head -n 2 "$work/$1"
        sed -n 's/^[a-z_]*=.*/# &/p' "$work/facts"
        awk '$2 == "mark" { keeps = $3 == "work"; if (keeps && !start) start = $1; next }
             keeps && $2 != "read" && $1 != "end" { $1 = sprintf("%d000000", ($1 - start) / 1e6); print }' "$work/$1"
        echo end
    } | zstd -19 -qfo "traces/$1.zst"
}

[ $# -gt 0 ] || set -- camera mp3 movie install untar compile mp3-copy iozone bonnie postmark tiobench
for name; do
    case $name in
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
