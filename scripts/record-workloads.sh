#!/bin/sh
# Records the workloads of `vssd reproduce` from real guests, into traces/.
# shellcheck disable=SC2016 # the guest expands the variables
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
scripts=guest-scripts/recordings
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# usage: record NAME SCRIPT FLAGS...
record() {
    name=$1
    script=$2
    shift 2
    echo "recording $name"
    "$vssd" run --poll 0 --memory 192M --timeout 900 --record "$work/$name.zst" "$@" -- sh -ec "$script" \
        </dev/null >"$work/log" 2>&1 || { cat "$work/log" >&2; exit 1; }
    mv "$work/$name.zst" traces/
}

# File sizes and totals are those of Table I of Jo et al. for the 512 MB card.
record camera "$scripts/media.sh 800 1200 424" --size 512M --fs vfat
record mp3 "$scripts/media.sh 4096 5120 560" --size 512M --fs vfat
record movie "$scripts/media.sh 15360 30720 521" --size 512M --fs vfat

tar -C /usr -cf "$work/source.tar" include
record untar "tar -C \$VSSD_MOUNT -xf $work/source.tar" --fs ext4
record download 'fio guest-scripts/fio/download.fio' --fs ext4
record random 'fio --name=random --filename=$VSSD_DISK --rw=randwrite --norandommap --direct=1 --ioengine=libaio --iodepth=16 --io_size=128M'
record postmark "$scripts/postmark.sh 5000 10000" --fs ext4
record postmark-sync "$scripts/postmark.sh 500 500 sync" --size 16M --fs ext4 --file-tags
record bonnie 'bonnie++ -d $VSSD_MOUNT -s 256 -r 128 -n 1 -f -u root' --fs ext4
record compile "$scripts/compile.sh" --fs ext4
record sqlite-ext4 guest-scripts/workloads/sqlite.sh --size 64M --prefill --fs ext4
