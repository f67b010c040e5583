#!/bin/sh
# A sensor gateway: each second it logs a reading, and replaces a file of its state, in $VSSD_MOUNT.
# LOG is synced, plain or off. STATE is synced or off. It ends after ROUNDS seconds, or never.
set -eu
cd "$VSSD_MOUNT"

round=0
while [ "$round" != "${ROUNDS:-never}" ]; do
    round=$((round + 1))
    [ "${LOG:-synced}" = off ] || echo "reading $round: 21.5 degrees, 48% humidity" >>readings.log
    [ "${LOG:-synced}" != synced ] || sync readings.log
    if [ "${STATE:-synced}" != off ]; then
        echo "{\"round\": $round}" >state.new
        sync state.new
        mv state.new state.json
    fi
    sleep 1
done
