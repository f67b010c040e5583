#!/bin/sh
# Runs each job of suite.fio on one drive, and sets fio's figures beside the drive's in one report.
# usage: fio-suite.sh [DEVICE-FLAG...]
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
report=target/fio-suite.html
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for job in precondition sequential random mixed zipf trim; do
    echo "running $job" >&2
    "$vssd" run --size 64M "$@" --image "$work/drive" --timeout 600 --stats "$work/stats" -- \
        fio --output-format=json --section="$job" guest-scripts/fio/suite.fio </dev/null >"$work/fio" 2>"$work/log" || { cat "$work/log" >&2; exit 1; }
    jq --arg job "$job" --slurpfile fio "$work/fio" '. + { label: $job, workload: ($fio[0].jobs[0] | {
        "fio IOPS": (.read.iops + .write.iops + .trim.iops | round),
        "fio MiB/s": ((.read.bw + .write.bw + .trim.bw) / 102.4 | round / 10),
        "fio 99% read, µs": ((.read.clat_ns.percentile."99.000000" // 0) / 1000 | round),
        "fio 99% write, µs": ((.write.clat_ns.percentile."99.000000" // 0) / 1000 | round) }) }' "$work/stats" >>"$work/results"
done
"$vssd" report "$work/results" --output "$report"
