#!/bin/sh
# A shop's database in $VSSD_MOUNT. Each day it takes orders in small transactions, and replaces its backup.
set -eu
cd "$VSSD_MOUNT"

vssd-mark setup
sqlite3 -bail shop.db >/dev/null <<END
PRAGMA journal_mode = WAL;
CREATE TABLE stock (id INTEGER PRIMARY KEY, count INTEGER, about BLOB);
CREATE TABLE sale (id INTEGER PRIMARY KEY, item INTEGER, about BLOB);
CREATE INDEX by_item ON sale (item);
INSERT INTO stock SELECT value, 1000, zeroblob(900) FROM generate_series(1, 40000);
END

vssd-mark trading
for day in 1 2 3 4 5 6; do
    awk -v day="$day" 'BEGIN {
        srand(day)
        print "PRAGMA synchronous = FULL;"
        for (order = 0; order < 250; order++) {
            item = int(40000 * rand() ^ 2) + 1
            print "BEGIN; UPDATE stock SET count = count - 1 WHERE id = " item ";"
            print "INSERT INTO sale (item, about) VALUES (" item ", zeroblob(200)); COMMIT;"
        }
    }' | sqlite3 -bail shop.db
    dd if=shop.db of="day$day.backup" bs=1M conv=fsync status=none
    rm -f "day$((day - 1)).backup"
done
