#!/bin/sh
# For `vssd crash-test`: checks that the database of sqlite-commit.sh is whole, and has every row that was acknowledged.
set -eu

acknowledged=$(wc -l <"$VSSD_ACKNOWLEDGED")
found=$(sqlite3 "$VSSD_MOUNT/rows.db" "PRAGMA integrity_check; CREATE TABLE IF NOT EXISTS row (id); SELECT count(*) FROM row;" 2>&1 | paste -s -d ' ')
case $found in
"ok "*) [ "${found#ok }" -ge "$acknowledged" ] && exit ;;
esac
echo "$acknowledged rows were acknowledged, and SQLite says: $found" >&2
exit 1
