#!/bin/sh
# Makes, in the current folder, the files that work.sh finds there.
set -eu
mkdir old
for name in rewritten mapped doomed; do
    dd if=/dev/zero of="old/$name" bs=64k count=32 status=none
done
sqlite3 old/orders.db 'create table orders (item)'
