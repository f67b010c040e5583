#!/bin/sh
# Measures what `vssd watch` costs, inside a guest: processor time at 1,000 requests a second, and memory as requests add up.
set -eu
cd "$(dirname "$0")/.."
vssd=$(realpath "${CARGO_TARGET_DIR:-target}/release/vssd")
measure() {
    part=$1
    shift
    "$vssd" run --timeout 1h --size 8G --fs ext4 "$@" -- guest-scripts/watching/cost.sh "$vssd" "$part" </dev/null 2>/dev/null
}

# The virtual clock counts instructions, so the share is the same on any host.
measure processor --clock virtual --guest-speed 1000
measure memory --timing off --cpus 2 --memory 1G
