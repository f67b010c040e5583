#!/bin/sh
# A SQLite table with an index and a write-ahead log. Some rows are updated far more often than others.
set -eu
cd "$VSSD_MOUNT"
sqlite3 -bail items.db >&2 <<END
PRAGMA journal_mode = WAL;
CREATE TABLE item (id INTEGER PRIMARY KEY, rank INTEGER, body BLOB);
INSERT INTO item SELECT value, value * 7919 % 100003, zeroblob(900) FROM generate_series(1, 40000);
CREATE INDEX by_rank ON item (rank);
END
vssd-mark work
awk 'BEGIN {
    srand(1)
    for (n = 0; n < 36000; n++)
        print (n % 20 ? "" : "BEGIN;") "UPDATE item SET rank = (rank + 977) % 100003 WHERE id = " int(40000 * rand() ^ 4) * 7919 % 40000 + 1 ";" (n % 20 == 19 ? "COMMIT;" : "")
}' | sqlite3 -bail items.db
