#!/bin/sh
# Runs a command, and then prints how much of the swap area was in use, as the median percentage over its time.
set -eu
# Before a slow drive, a long queue lets Linux give every slot to a page that still waits to be written. It then stalls.
echo 16 >/sys/block/vda/queue/nr_requests
echo 128 >/sys/block/vda/queue/max_sectors_kb
while sleep 10; do { read -r _ && read -r line; } </proc/swaps && echo "$line"; done >/tmp/swap-used &
"$@"
kill $!
awk '{ print int(100 * $4 / $3) }' /tmp/swap-used | sort -n | awk '{ all[NR] = $1 } END { print "swap used: " all[int((NR + 1) / 2)] }'
