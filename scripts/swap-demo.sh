#!/bin/bash
# Measures swap hints against each mode of `swapon --discard`, on programs that write their swap over several times.
# usage: swap-demo.sh [PROGRAMS [SEEDS]], like swap-demo.sh "redis sort" 3. JOBS guests run at a time, by default one a core.
set -euo pipefail
cd "$(dirname "$0")/.."
export vssd=${VSSD:-target/release/vssd} work=target/swap-demo
rm -rf "$work"
mkdir -p "$work"

# Each program has about 95 MiB of data, which fills three quarters of the smaller swap area.
# usage: boot PROGRAM SIZE SEED GUEST
boot() {
    local name="$work/$*" programs=guest-scripts/workloads flag command
    case $4 in
    discard) flag=--swap-discard=both ;;
    hints) flag=--swap-hints=all ;;
    *) flag=--swap-hints=$4 ;;
    esac
    case $1 in
    perl) command=(perl.sh 44000 64000) ;;
    redis) command=(redis.sh 72000 130000) ;;
    sqlite) command=(sqlite-memory.sh 86000 130) ;;
    python) command=(python.sh 29000 62000) ;;
    sort) command=(twice.sh "$programs/sort.sh" 1650000) ;;
    lookups) command=(lookups.sh 23000 120000) ;;
    awk) command=(awk.sh 51500 60000) ;;
    lua) command=(lua.sh 9800 40000) ;;
    *) echo "there is no program $1" >&2; exit 255 ;;
    esac
    echo "running $1 on $2 of swap with $4, seed $3" >&2
    # The environment is part of the guest, and a fixed one makes the run repeat.
    env -i HOME="$HOME" PATH=/usr/bin:/usr/sbin:/bin:/sbin ${VSSD_CACHE:+"VSSD_CACHE=$VSSD_CACHE"} \
        "$vssd" run --profile swap-energy --size "$2" --prefill --swap "$flag" --memory 128M --clock virtual \
        --set "age_seed=$3" --timeout 1800 --stats "$name.json" --record "$name.zst" \
        -- "$programs/watch-swap.sh" "$programs/${command[0]}" "${command[@]:1}" </dev/null >"$name.out" 2>"$name.log" ||
        { cat "$name.log" >&2; exit 255; }
}
export -f boot

for seed in $(seq "${2:-1}"); do
    for program in ${1:-perl redis sqlite python sort lookups awk lua}; do
        printf "$program %s $seed discard\n$program %s $seed hints\n" 48M 48M 96M 96M
        # The program that mostly reads has the most duplicates. It also stands for a swap area that is never used up.
        [ "$program" != lookups ] || printf "$program %s $seed %s\n" 96M freed 96M duplicates 192M discard 192M hints
    done
done | xargs -L 1 -P "${JOBS:-$(nproc)}" bash -c 'boot "$@"' boot

scripts/swap-tables.sh "$work"
