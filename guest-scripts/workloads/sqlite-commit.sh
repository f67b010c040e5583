#!/bin/sh
# Commits rows to a SQLite database in $VSSD_MOUNT, and prints each one's number once it is committed.
set -eu

# By default so many that the power is cut long before the end.
{
    printf '.once /dev/null\nPRAGMA journal_mode = %s;\n' "${JOURNAL:-DELETE}"
    echo "PRAGMA synchronous = ${SYNCHRONOUS:-EXTRA}; CREATE TABLE IF NOT EXISTS row (id INTEGER PRIMARY KEY, body BLOB);"
    yes "INSERT INTO row (body) VALUES (randomblob(3000)); SELECT max(id) FROM row;" | head -n "${COMMITS:-1000000}"
} | stdbuf -oL sqlite3 -bail "$VSSD_MOUNT/rows.db"
