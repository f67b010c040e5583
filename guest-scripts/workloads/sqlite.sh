#!/bin/sh
# Builds a SQLite table with an index in $VSSD_MOUNT, updates it in small transactions, and checks it.
set -eu

{
    echo "PRAGMA journal_mode = WAL; CREATE TABLE item (id INTEGER PRIMARY KEY, rank INTEGER, body BLOB); CREATE INDEX by_rank ON item (rank);"
    echo "INSERT INTO item SELECT value, value * 7919 % 100003, randomblob(300) FROM generate_series(1, 60000);"
    for round in $(seq 400); do
        echo "UPDATE item SET rank = rank + $round, body = randomblob(300) WHERE id IN (SELECT ($round * 104729 + value * 1299709) % 60000 + 1 FROM generate_series(1, 20));"
    done
    echo "PRAGMA integrity_check;"
} | sqlite3 -bail "$VSSD_MOUNT/items.db" | tail -n 1 | grep -x ok
