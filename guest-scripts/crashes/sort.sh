#!/bin/sh
# Sorts a file into itself. vssd's own check applies.
# usage: sort.sh unsafe|safe
set -eu
cd "$VSSD_MOUNT"
seq 30000 >f
sync
if [ "$1" = unsafe ]; then
    sort -o f f
else
    sort -o f.new f
    sync f.new
    mv f.new f
fi
