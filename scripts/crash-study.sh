#!/bin/bash
# Crash-tests real programs in their unsafe and their safe form, with default flags, on four filesystems.
# It prints one row for each test. PROGRAMS, FORMS and FILESYSTEMS narrow the study, and its arguments go to vssd.
set -euo pipefail
cd "$(dirname "$0")/.."
vssd=${VSSD:-${CARGO_TARGET_DIR:-target}/release/vssd}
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
    dpkg | leveldb) "$PREPARED/crashes/$1.sh" prepare "$PREPARED" ;;
    postgresql)
        install -d -m 700 -o "$user" "$PREPARED/cluster"
        (cd / && setpriv "--reuid=$user" "$PREPARED/crashes/$1.sh" prepare "$PREPARED")
        ;;
    esac
}

echo "| program | form | filesystem | seconds | cuts | result |"
for program in ${PROGRAMS:-git gzip sort dpkg sqlite redis leveldb postgresql}; do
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
            jq -r --arg start "| $program | $form | $filesystem | $SECONDS" '"\($start) | \(.coverage.cuts) | \(
                [.verdict] + [.failures[] | "\(.cause) (\(.cuts))"] | join("; ")) |"' "$result"
            rm -f "$PREPARED"/*.vssd*
        done
    done
done
