#!/bin/bash
# Replays the recordings of swap-demo.sh under the other modes of discard and on other drives, and prints the tables.
# usage: swap-tables.sh FOLDER
set -euo pipefail
vssd=${VSSD:-target/release/vssd}
today=(--profile samsung-pm9a3 --size 1G --age)

# The discard of the whole area comes before the command's first mark.
# usage: with_discards RECORDING AT-SWAPON LATER
with_discards() {
    zstdcat "$1" | awk -v keeps="$2" -v later="$3" '$2 == "mark" && $3 == "command" { keeps = later } keeps || $2 != "discard"'
}

# usage: replay NAME RECORDING FLAGS...
replay() {
    "$vssd" replay --json --no-lifetime "${@:2}" 2>"$case.log" | jq --arg name "$1" '{($name): .}' || { cat "$case.log" >&2; exit 1; }
}

for results in "$1"/*" hints.json"; do
    case=${results% hints.json}
    {
        jq -n --arg name "${case##*/}" --arg used "$(sed -n 's/^swap used: //p' "$case hints.out")" \
            '{used: ($used | tonumber)} + ($name / " " | {program: .[0], size: (.[1] | rtrimstr("M") | tonumber)})'
        jq '{both: .}' "$case discard.json"
        for guest in hints freed duplicates; do
            [ ! -e "$case $guest.json" ] || jq "{$guest: .}" "$case $guest.json"
        done
        with_discards "$case discard.zst" 0 0 | replay off -
        with_discards "$case discard.zst" 1 0 | replay once -
        with_discards "$case discard.zst" 0 1 | replay pages -
        for guest in discard hints; do
            replay "forecast_$guest" "$case $guest.zst" --placement forecast --gc forecast
        done
        with_discards "$case discard.zst" 0 0 | replay today_off - "${today[@]}"
        replay today_both "$case discard.zst" "${today[@]}"
        replay today_hints "$case hints.zst" "${today[@]}" --swap-hints all
        replay tfl "$case discard.zst" --buffer hotcache-tfl
        replay counting "$case discard.zst" --buffer hotcache-tfl --set buffer.keeps_counts=true
        replay two_level "$case discard.zst" --buffer hotcache-2l
    } | jq -sc add
done | jq -sr -f "$(dirname "$0")/swap-tables.jq"
