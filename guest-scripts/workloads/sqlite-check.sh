#!/bin/sh
# After a power cut: checks ext4 and the database of sqlite-commit.sh, and prints how many rows it has.
set -eu

rows=$(sqlite3 -bail "$VSSD_MOUNT/rows.db" "PRAGMA integrity_check; SELECT count(*) = max(id) FROM row; SELECT count(*) FROM row;" | xargs)
mount -o remount,ro "$VSSD_MOUNT"
e2fsck -fn "$VSSD_DISK" >&2
case $rows in
"ok 1 "*) echo "intact with ${rows##* } rows" ;;
*) echo "damaged: $rows" && exit 1 ;;
esac
