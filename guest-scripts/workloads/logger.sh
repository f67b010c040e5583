#!/bin/sh
# Appends a line to a file in $VSSD_MOUNT every 20 seconds, without end.
set -eu

while true; do
    echo "$(date +%FT%T) all is well" >>"$VSSD_MOUNT/log"
    sleep 20
done
