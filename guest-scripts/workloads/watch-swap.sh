#!/bin/sh
# Runs a command, and then prints how much of the swap area was in use, as the median percentage over its time.
set -eu
while sleep 5; do sed -n 2p /proc/swaps; done >/tmp/swap-used &
"$@"
kill $!
awk '{ print int(100 * $4 / $3) }' /tmp/swap-used | sort -n | awk '{ all[NR] = $1 } END { print "swap used: " all[int((NR + 1) / 2)] }'
