#!/bin/sh
# Appends a line to a file in $VSSD_MOUNT every 20 seconds, without end.
set -eu

line=0
while true; do
    line=$((line + 1))
    echo "check $line: all is well" >>"$VSSD_MOUNT/log"
    sleep 20
done
