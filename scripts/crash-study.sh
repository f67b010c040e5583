#!/bin/bash
# Crash-tests real programs in their unsafe and their safe form, with default flags, on four filesystems.
# It prints one row for each test. PROGRAMS, FORMS and FILESYSTEMS narrow the study, and its arguments go to vssd.
set -euo pipefail
cd "$(dirname "$0")/.."
vssd=$(realpath "${VSSD:-${CARGO_TARGET_DIR:-target}/release/vssd}")
results=${RESULTS:-target/crash-study}
mkdir -p "$results"

PREPARED=$(mktemp -d)
export PREPARED
trap 'rm -rf "$PREPARED"' EXIT
chmod 755 "$PREPARED"
# PostgreSQL's user may have no way into the checkout.
cp -r guest-scripts/crashes guest-scripts/workloads "$PREPARED"
user=$(id -un)
[ "$user" != root ] || user=postgres

prepare() {
    case $1 in
    dpkg | leveldb | rocksdb) "$PREPARED/crashes/$1.sh" prepare "$PREPARED" ;;
    postgresql)
        install -d -m 700 -o "$user" "$PREPARED/cluster"
        (cd / && setpriv "--reuid=$user" "$PREPARED/crashes/$1.sh" prepare "$PREPARED")
        ;;
    esac
}

# How many of a result's failures end in the same way under the command that it gives for them.
repeated() {
    local count=0 code command
    while IFS= read -r -d '' code && IFS= read -r -d '' command; do
        PATH=${vssd%/*}:$PATH sh -c "$command" </dev/null >/dev/null 2>&1 || count=$((count + ($? == code)))
    done < <(jq -j '.failures[] | "\(.check | capture("^the check ended with (?<code>[0-9]+)").code // 1)\u0000\(.command)\u0000"' "$1")
    echo $count
}

echo "| program | form | filesystem | seconds | cuts | failures that repeat | result |"
for program in ${PROGRAMS:-git gzip sort dpkg sqlite redis leveldb rocksdb postgresql}; do
    prepare "$program"
    script=$PREPARED/crashes/$program.sh
    case $program in
    gzip | sort) flags=() ;;
    postgresql) flags=(--check "$script check" --user "$user" --on-disk "$PREPARED/cluster") ;;
    *) flags=(--check "$script check") ;;
    esac
    for form in ${FORMS:-unsafe safe}; do
        for filesystem in ${FILESYSTEMS:-ext4 xfs btrfs f2fs}; do
            result=$results/$program-$form-$filesystem.json SECONDS=0
            "$vssd" crash-test --timeout 600 --fs "$filesystem" --json --save "$PREPARED/$program-$form-$filesystem.vssd" \
                "${flags[@]}" "$@" -- "$script" "$form" >"$result" </dev/null || [ -s "$result" ]
            start="| $program | $form | $filesystem | $SECONDS"
            jq -r --arg start "$start" --arg repeated "$(repeated "$result")" '"\($start) | \(.coverage.cuts) | \($repeated) of \(.failures | length) | \(
                [.verdict] + [.failures[] | "\(.cause) (\(.cuts))"] | join("; ")) |"' "$result"
            rm -f "$PREPARED"/*.vssd*
        done
    done
done
