#!/bin/sh
# Counts in Redis with its append-only file. The count must be no lower than the last one that was acknowledged.
# usage: redis.sh unsafe|safe|check
set -eu
cd "$VSSD_MOUNT"
ask() { redis-cli -s /tmp/redis.sock "$@"; }
start() {
    rm -f /tmp/redis.sock
    redis-server --port 0 --unixsocket /tmp/redis.sock --save '' --appendonly yes --appendfsync "$1" >/tmp/redis.log &
    until [ "$(ask ping 2>/dev/null)" = PONG ]; do
        kill -0 $! 2>/dev/null || { tail -n 3 /tmp/redis.log >&2 && exit 1; }
    done
}

if [ "$1" = check ]; then
    [ -s "$VSSD_ACKNOWLEDGED" ] || exit 0
    # ext4 and f2fs can commit an append's size before its data. Redis then refuses to start until this has run.
    echo y | redis-check-aof --fix appendonlydir/appendonly.aof.manifest >/dev/null
    start no
    found=$(ask incrby count 0) wanted=$(tail -n 1 "$VSSD_ACKNOWLEDGED")
    [ "$found" -ge "$wanted" ] || { echo "$wanted was acknowledged, and Redis has $found" >&2 && exit 1; }
    exit
fi

if [ "$1" = unsafe ]; then start everysec; else start always; fi
for _ in $(seq 20); do ask -e incr count; done
