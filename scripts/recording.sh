# shellcheck shell=bash
# Records what a guest writes, for the scripts that fill traces/.

vssd=${VSSD:-target/release/vssd}
# shellcheck disable=SC2034 # for those scripts
scripts=$PWD/guest-scripts/recordings
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Keeps what follows `vssd-mark work`, without the reads, in whole milliseconds. The script's NAME=VALUE lines become comments.
# usage: record_work NAME SCRIPT FLAGS...
record_work() {
    echo "recording $1"
    "$vssd" run --poll 0 --timing off --timeout 1800 --record "$work/whole" "${@:3}" -- sh -ec "$2; sync" \
        </dev/null >"$work/facts" 2>"$work/log" || { cat "$work/log" >&2; exit 1; }
    {
        head -n 2 "$work/whole"
        sed -n 's/^[a-z_]*=.*/# &/p' "$work/facts"
        awk '$2 == "mark" { keeps = $3 == "work"; if (keeps && !start) start = $1; next }
             keeps && $2 != "read" && $1 != "end" { $1 = sprintf("%d000000", ($1 - start) / 1e6); print }' "$work/whole"
        echo end
    } | zstd -19 -qfo "traces/$1.zst"
}
