#!/bin/sh
# Compresses a file. vssd's own check applies.
# usage: gzip.sh unsafe|safe
set -eu
cd "$VSSD_MOUNT"
seq 30000 >f
sync
if [ "$1" = unsafe ]; then gzip f; else gzip --synchronous f; fi
