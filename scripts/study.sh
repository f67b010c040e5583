#!/bin/sh
# The study of docs/learning/study.md: SQLite on four filesystems, with and without discard, three times each.
set -eu
cd "$(dirname "$0")/.."
mkdir -p target

"${VSSD:-target/release/vssd}" run --profile samsung-pm9a3 --size 1G --age --timeout 600 --by-file \
    --compare fs=ext4,xfs,btrfs,f2fs --compare mount-options=nodiscard,discard --seeds 3 \
    --stats target/study.json --report target/study.html -- guest-scripts/workloads/sqlite-orders.sh </dev/null

scripts/chart.sh target/study.html "Programmed into flash, by kind of file" >target/study.svg
echo "the report is target/study.html"
