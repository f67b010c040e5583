#!/bin/sh
# Runs a program that swaps on a device that is 97% full, without hints and with each kind.
# usage: swap-demo.sh [WORKLOAD [RUNS]], where WORKLOAD is a script in guest-scripts/workloads
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
workload=guest-scripts/workloads/${1:-sqlite-memory}.sh
runs=${2:-1}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# usage: run LABEL MODE [SETUP]
run() {
    echo "running $workload with: $1" >&2
    "$vssd" run --size 128M --set nand.spare=3.1 --prefill --buffer none --swap --swap-hints "$2" --memory 128M \
        --timeout 900 --stats "$work/stats" -- sh -ec "${3:-}$workload" </dev/null >"$work/log" 2>&1 || { cat "$work/log" >&2; exit 1; }
    jq -r --arg name "$1" '[$name, .gc.copied_pages, .nand.block_erases, .energy.flash_j, .time.elapsed_s, .hints.reads_of_dropped] | @tsv' \
        "$work/stats" >>"$work/results"
}

for _ in $(seq "$runs"); do
    run "no hints" off
    # shellcheck disable=SC2016 # the guest expands it
    run "swapon --discard" off 'swapoff $VSSD_SWAP; swapon --discard $VSSD_SWAP; '
    for mode in freed duplicates all; do run "$mode" "$mode"; done
done

awk -F '\t' -v runs="$runs" '
    !($1 in least) { order[++count] = $1; least[$1] = most[$1] = $4 }
    { for (column = 2; column <= 6; column++) sum[$1, column] += $column }
    $4 < least[$1] { least[$1] = $4 }
    $4 > most[$1] { most[$1] = $4 }
    END {
        printf "%-17s %10s %8s %9s %15s %7s %9s %17s\n", "mean of " runs, "GC copies", "erases", "energy", "(least, most)", "change", "run time", "reads of dropped"
        for (row = 1; row <= count; row++) {
            name = order[row]
            printf "%-17s %10d %8d %7.2f J  (%5.2f, %5.2f) %+6.0f%% %7.0f s %17d\n", name, sum[name, 2] / runs, sum[name, 3] / runs, sum[name, 4] / runs,
                least[name], most[name], 100 * (sum[name, 4] / sum[order[1], 4] - 1), sum[name, 5] / runs, sum[name, 6]
        }
    }' "$work/results"
