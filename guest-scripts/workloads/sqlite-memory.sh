#!/bin/sh
# Builds an in-memory SQLite table that is larger than memory, updates and reads random rows, and checks them all.
# usage: sqlite-memory.sh [ROWS [ROUNDS]]
set -eu
rows=${1:-100000} rounds=${2:-20}
body="printf('%0900d', id * 1000 + version)"

sqlite3 -bail :memory: <<SQL | tail -n 1 | grep -qx "$rows"
.system vssd-mark setup
PRAGMA journal_mode = OFF;
CREATE TABLE item (id INTEGER PRIMARY KEY, version INTEGER, body TEXT);
INSERT INTO item SELECT id, version, $body FROM (SELECT value AS id, 0 AS version FROM generate_series(1, $rows));
$(for round in $(seq $((rounds + rounds / 2))); do
    [ "$round" != $((rounds / 2 + 1)) ] || echo ".system vssd-mark steady"
    echo "UPDATE item SET version = version + 1, body = printf('%0900d', id * 1000 + version + 1)
        WHERE id IN (SELECT ($round * 104729 + value * 1299709) % $rows + 1 FROM generate_series(1, 300));"
    echo "SELECT sum(version) FROM item
        WHERE id IN (SELECT ($round * 7919 + value * 15485863) % $rows + 1 FROM generate_series(1, 700));"
done)
.system vssd-mark setup
SELECT count(*) FROM item WHERE body = $body;
SQL
echo "sqlite: all $rows rows are right"
