#!/bin/bash
# The study of docs/learning/raspberry-pi.md: a day of a home server on an SD card, as it comes and with each remedy.
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}
results=target/pi-study
rm -rf "$results"
mkdir -p "$results"

# Each is a name, the flags for vssd, and the workload's settings.
setups=(
    "as it comes|--fs ext4|"
    "without WAL|--fs ext4|JOURNAL=DELETE"
    "recorder commits each minute|--fs ext4|COMMIT_EVERY=60"
    "ext4 commits each 10 minutes|--fs ext4 --mount-options commit=600|"
    "noatime|--fs ext4 --mount-options noatime|"
    "f2fs|--fs f2fs|"
    "logs in memory|--fs ext4|LOGS=memory"
    "all remedies on ext4|--fs ext4 --mount-options commit=600,noatime|COMMIT_EVERY=60 LOGS=memory"
)

run_day() {
    IFS='|' read -r name flags settings <<<"$1"
    echo "starting: $name"
    # shellcheck disable=SC2086 # several words each
    env $settings "$vssd" run --clock virtual --duration "${DURATION:-24h}" --timeout 2h --profile "${PROFILE:-sd-a1}" --age --by-file \
        $flags --stats "$results/$name.json" -- guest-scripts/workloads/pi/home-server.sh </dev/null 2>"$results/$name.txt" ||
        { echo "failed: $name; see $results/$name.txt" && exit 255; }
}

export -f run_day
export vssd results
# shellcheck disable=SC2016 # the inner shell expands it
printf '%s\0' "${setups[@]}" | xargs -0 -n 1 -P "$(nproc)" bash -c 'run_day "$1"' run_day

counters=()
for setup in "${setups[@]}"; do counters+=("$results/${setup%%|*}.json"); done
"$vssd" report "${counters[@]}" --output target/pi-study.html
scripts/chart.sh target/pi-study.html "Wear caused, by file" >target/pi-study.svg
echo "the report is target/pi-study.html, and each day's summary is in $results"
