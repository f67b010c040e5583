#!/bin/sh
# Runs one verifying fio job on ext4 under two controllers, and sets their summaries side by side.
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# usage: run NAME DEVICE-FLAGS...
run() {
    name=$1
    shift
    echo "== fio on ext4 with $*"
    "$vssd" run --size 64M --buffer-size 1M --prefill --fs ext4 --timeout 150 "$@" -- fio guest-scripts/fio/demo.fio \
        </dev/null >"$work/fio" 2>"$work/$name" || { cat "$work/fio" "$work/$name" >&2; exit 1; }
    grep -E 'err=|IOPS' "$work/fio"
    cat "$work/$name"
    echo
}

run first --gc greedy --placement sequential
run second --gc cost-benefit --placement dac

printf '%-21s%-22s%s\n' "" "greedy, sequential" "cost-benefit, dac"
for row in "write amplification" "GC copies" "block erases" "flash time" "energy"; do
    printf '%-21s' "$row"
    for name in first second; do
        printf '%-22s' "$(sed -n "s/^$row  *//p" "$work/$name" | sed 's/ (.*//; s/ busy.*//')"
    done
    echo
done
