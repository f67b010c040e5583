#!/bin/sh
# Fills Redis with more than memory holds, then reads and writes keys of which some are popular, and checks every value.
# usage: redis.sh [KEYS [REQUESTS]]
set -eu
keys=${1:-70000} requests=${2:-30000}
redis-server --port 0 --unixsocket /tmp/redis --save '' >/dev/null &
until redis-cli -s /tmp/redis ping >/dev/null 2>&1; do sleep 0.2; done

# usage: send SEED COUNT, where a seed of 0 sets every key in order
send() {
    awk -v seed="$1" -v count="$2" -v keys="$keys" 'BEGIN {
        srand(seed)
        zeroes = sprintf("%0980d", 0)
        for (n = 0; n < count; n++) {
            key = seed ? int(keys * rand() ^ 2) * 7919 % keys : n
            if (seed && n % 2) printf "GETRANGE k%d 0 9\r\n", key
            else printf "*3\r\n$3\r\nSET\r\n$%d\r\nk%d\r\n$1000\r\n%s%010d%010d\r\n", length("k" key), key, zeroes, n, key
        }
    }' | redis-cli -s /tmp/redis --pipe --pipe-timeout 0 | grep -q 'errors: 0'
}

vssd-mark setup
send 0 "$keys"
send 1 $((requests / 2))
vssd-mark steady
send 2 "$requests"
vssd-mark setup
right='local right = 0
    for key = 0, ARGV[1] - 1 do
        if tonumber(redis.call("GETRANGE", "k" .. key, 990, 999)) == key then right = right + 1 end
    end
    return right'
[ "$(redis-cli -s /tmp/redis eval "$right" 0 "$keys")" = "$keys" ]
