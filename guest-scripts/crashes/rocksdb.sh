#!/bin/sh
# Builds key-values.c for RocksDB, and runs it.
# usage: rocksdb.sh prepare FOLDER; then with $PREPARED set to it, rocksdb.sh unsafe|safe|check
set -eu
case $1 in
prepare) gcc -O2 -Wall -Wextra -DROCKSDB -o "$2/rocksdb" "$(dirname "$0")/key-values.c" -lrocksdb ;;
check) [ ! -s "$VSSD_ACKNOWLEDGED" ] || exec "$PREPARED/rocksdb" check ;;
*) exec "$PREPARED/rocksdb" "$1" ;;
esac
