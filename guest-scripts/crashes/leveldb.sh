#!/bin/sh
# Builds key-values.c for LevelDB, and runs it.
# usage: leveldb.sh prepare FOLDER; then with $PREPARED set to it, leveldb.sh unsafe|safe|check
set -eu
case $1 in
prepare) gcc -O2 -Wall -Wextra -o "$2/leveldb" "$(dirname "$0")/key-values.c" -lleveldb ;;
check) [ ! -s "$VSSD_ACKNOWLEDGED" ] || exec "$PREPARED/leveldb" check ;;
*) exec "$PREPARED/leveldb" "$1" ;;
esac
