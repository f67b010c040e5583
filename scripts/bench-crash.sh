#!/bin/bash
# What one more cut costs a crash test: the time of 230 cuts less that of 30, as the median of three rounds.
# usage: bench-crash.sh [ANOTHER-VSSD]
set -euo pipefail
cd "$(dirname "$0")/.."
programs=("${VSSD:-${CARGO_TARGET_DIR:-target}/release/vssd}" "$@")
few=30 many=230

milliseconds() {
    local start=${EPOCHREALTIME/[.,]/}
    COMMITS=60 "$1" crash-test --timeout 300 --size 32M --fs ext4 --points "$3" --check "$2" -- guest-scripts/workloads/sqlite-commit.sh \
        </dev/null >/dev/null 2>&1 || { echo "the crash test of $1 did not pass" >&2 && return 1; }
    echo $(((${EPOCHREALTIME/[.,]/} - start) / 1000))
}

median() {
    printf '%s\n' "$@" | sort -n | sed -n 2p
}

# Each may have a helper to build.
for program in "${programs[@]}"; do milliseconds "$program" true 1 >/dev/null; done
for check in true guest-scripts/workloads/sqlite-acknowledged.sh; do
    declare -A starts=() steps=()
    for _ in 1 2 3; do
        for program in "${programs[@]}"; do
            short=$(milliseconds "$program" "$check" $few)
            long=$(milliseconds "$program" "$check" $many)
            starts[$program]+=" $short" steps[$program]+=" $(((long - short) * 1000 / (many - few)))"
        done
    done
    for program in "${programs[@]}"; do
        # shellcheck disable=SC2086 # three numbers each
        echo "$program, with the check $check: $(median ${starts[$program]}) ms for $few cuts, $(median ${steps[$program]}) µs for one more (of${steps[$program]})"
    done
done
