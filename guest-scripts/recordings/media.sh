#!/bin/bash
# Copies files onto a card one by one, and deletes a random half whenever it is 80% full.
# usage: media.sh LEAST-KIB MOST-KIB TOTAL-MIB
set -eu
cd "$VSSD_MOUNT"
mkdir media
room=$(($(df -k --output=avail . | tail -n 1) * 8 / 10))
RANDOM=1
sizes=()
used=0
for ((number = 0, written = 0; written < $3 * 1024; number++, written += size)); do
    size=$(($1 + RANDOM % ($2 - $1 + 1)))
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
    dd if=/dev/zero of="media/$number" bs=64K count="${size}K" iflag=count_bytes conv=fsync status=none
    sizes[number]=$size
    used=$((used + size))
done
