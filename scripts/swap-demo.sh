#!/bin/bash
# Runs programs that swap, without hints and with them, on the swap paper's drive and on a present-day one.
# usage: swap-demo.sh [PROGRAMS [RUNS]], like swap-demo.sh "redis sort" 1. JOBS guests run at a time, by default one a core.
set -euo pipefail
cd "$(dirname "$0")/.."
export vssd=${VSSD:-target/release/vssd} work=target/swap-demo
rm -rf "$work"
mkdir -p "$work"

# usage: run PROGRAM PROFILE MODE NUMBER
run() {
    local command=("guest-scripts/workloads/$1.sh") drive=(--prefill --swap)
    [ "$1" != sort ] || command=(guest-scripts/workloads/twice.sh "${command[@]}")
    [ "$2" = swap-energy ] || drive=(--size 1G --age --set "age_seed=$4" --swap=128M)
    echo "running $1 on $2 with hints $3, run $4" >&2
    "$vssd" run --profile "$2" "${drive[@]}" --swap-hints "$3" --memory 128M --timing off --poll 0 --timeout 900 \
        --stats "$work/$1 $2 $3 $4.json" -- "${command[@]}" </dev/null >"$work/$1 $2 $3 $4.log" 2>&1 ||
        { cat "$work/$1 $2 $3 $4.log" >&2; exit 255; }
}
export -f run

for number in $(seq "${2:-3}"); do
    for program in ${1:-redis sqlite-memory perl sort}; do
        printf "$program %s $number\n" {swap-energy,samsung-pm9a3}\ {off,freed,all}
    done
done | xargs -L 1 -P "${JOBS:-$(nproc)}" bash -c 'run "$@"' run

jq -nr -f scripts/swap-demo.jq "$work"/*.json
