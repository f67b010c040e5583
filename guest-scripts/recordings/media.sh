#!/bin/bash
# Copies files onto the card in the current folder one by one, and deletes a random half whenever it is 80% full.
# Twice the card's size goes through it first, to age it. Then it is written as a player does, without a cache.
# usage: media.sh LEAST-KIB MOST-KIB TOTAL-MIB
set -eu
least=$1 most=$2
mkdir media
room=$(($(df -k --output=avail . | tail -n 1) * 8 / 10))
RANDOM=1
sizes=()
used=0
number=0

# usage: copy KIB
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
        dd if=/dev/zero of="media/$number" bs=64K count="${size}K" iflag=count_bytes status=none
        sizes[number]=$size
        used=$((used + size))
    done
}

copy $((room * 20 / 8))
mount -o remount,sync /tmp/disk
vssd-mark work
copy $(($3 * 1024))
echo "file_kib=$(((least + most) / 2))"
