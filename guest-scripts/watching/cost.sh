#!/bin/sh
# The guest's part of scripts/bench-watch.sh. The watch records to the watched disk, which takes the most memory.
# usage: cost.sh VSSD processor|memory
set -eu
vssd=$1
cd "$VSSD_MOUNT"
SECONDS_EACH=60

load() {
    fio --name=load --filename=data --rw=randwrite --norandommap --output=/dev/null "$@"
}

start_watch() {
    "$vssd" watch . --no-lifetime --record recording.zst "$@" >/tmp/summary 2>/tmp/said &
    watch=$!
    until grep -q watching /tmp/said; do sleep 0.1; done
}

stop_watch() {
    kill -INT $watch
    wait $watch
    grep -hE '^(written|tracing|vssd: warning)' /tmp/summary /tmp/said | sed 's/^/    /'
}

# Prints the nanoseconds for which all tasks have run, and the requests that the disk has had.
counters() {
    awk '{ sum += $1 } END { printf "%.0f ", sum }' /proc/[0-9]*/task/*/schedstat
    awk '{ print $1 + $5 + $16 }' "/sys/block/${VSSD_DISK#/dev/}/stat"
}

# Prints the share of the processor and the requests a second, under this load of fio's.
busy_under() {
    load --time_based --runtime=$((SECONDS_EACH + 10)) --size=256m "$@" &
    sleep 5
    before=$(counters)
    sleep $SECONDS_EACH
    echo "$before $(counters)" | awk -v seconds=$SECONDS_EACH '{ print ($3 - $1) / seconds / 1e7, ($4 - $2) / seconds }'
    wait $!
}

compare() {
    name=$1
    shift
    alone=$(busy_under "$@")
    start_watch
    echo "$alone $(busy_under "$@")" |
        awk -v name="$name" '{ printf "%s, %.0f requests a second: %.2f%% of the processor alone, %.2f%% watched, %.2f%% more\n", name, $4, $1, $3, $3 - $1 }'
    stop_watch
}

if [ "$2" = processor ]; then
    load --size=256m --rw=write --bs=1m --end_fsync=1
    compare "direct writes" --direct=1 --rate_iops=1000
    compare "synced writes" --fsync=1 --rate_iops=200
else
    start_watch --fill 100
    for round in 1 2 3 4 5 6; do
        load --size=6g --io_size=2g --direct=1 --ioengine=libaio --iodepth=32 --iodepth_batch=32 --randseed=$round
        # The recording waits in a file in memory, which is not part of the process.
        held=$(find /proc/$watch/fd -lname '/memfd:*' -exec stat -L -c %s {} + | head -n 1)
        awk -v round=$round -v held="$held" '/^VmHWM/ { printf "after %.1f million requests: %.1f MB at most, and %.1f MB of recording\n", round * 0.524, $2 * 1024 / 1e6, held / 1e6 }' /proc/$watch/status
    done
    stop_watch
fi
