#!/bin/bash
# Copies files onto the card in the current folder one by one, and deletes a random half whenever it is 80% full.
# Twice the card's size goes through it first, to age it. Then it is written as by a player without a cache,
# which brings the FAT and the folder up to date after every 64 KiB.
# usage: media.sh LEAST-KIB MOST-KIB TOTAL-MIB
set -eu
least=$1 most=$2
mkdir media
room=$(($(df -k --output=avail . | tail -n 1) * 8 / 10))
RANDOM=1
sizes=()
used=0
number=0

# usage: copy KIB DD-FLAGS...
copy() {
    for ((written = 0; written < $1; number++, written += size)); do
        size=$((least + RANDOM % (most - least + 1)))
        if ((used + size > room)); then
            doomed=()
            for old in "${!sizes[@]}"; do
                if ((RANDOM % 2)); then
                    doomed+=("media/$old")
                    used=$((used - sizes[old]))
                    unset 'sizes[old]'
                fi
            done
            rm -f "${doomed[@]}"
        fi
        dd if=/dev/zero of="media/$number" count="${size}K" iflag=count_bytes status=none "${@:2}"
        sizes[number]=$size
        used=$((used + size))
    done
}

copy $((room * 20 / 8)) bs=1M
vssd-mark work
copy $(($3 * 1024)) bs=64K oflag=sync
echo "file_kib=$(((least + most) / 2))"
