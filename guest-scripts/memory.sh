# shellcheck shell=dash
# Ends a guest's wait for memory that will never come.
#
# Linux kills a program only when it can free nothing at all. While it can drop code that it must read back at once, or
# while the reading itself waits for memory, it goes on without end. Nothing here forks, since that would wait too.

LEAST_KIB=4096
STUCK_SECONDS=3
STALLED_PERCENT=30
FAULTS_A_SECOND=100

has_memory_left() {
    left=0
    while read -r name kib _; do
        case $name in MemAvailable: | SwapCached: | SwapFree:) left=$((left + kib)) ;; esac
        [ "$left" -lt "$LEAST_KIB" ] || return 0
        [ "$name" != SwapFree: ] || return 1
    done </proc/meminfo
}

# Sets $faults to the pages that programs have waited to read, and in hundredths of a second, $now to the time and
# $stalled to how long they have waited for free memory.
read_counters() {
    read -r now _ </proc/uptime
    now=$((${now%.*} * 100 + 1${now#*.} - 100))
    stalled=0
    [ ! -e /proc/pressure/memory ] || read -r _ _ _ _ stalled </proc/pressure/memory
    stalled=$((${stalled#total=} / 10000))
    while read -r name faults && [ "$name" != pgmajfault ]; do :; done </proc/vmstat
}

pause() {
    # shellcheck disable=SC3045 # busybox has it
    read -r -t 1 _ <&4
}

is_stuck() {
    has_memory_left && return 1
    read_counters
    start=$now stalled_at_start=$stalled faults_at_start=${faults:-0}
    while [ $((now - start)) -lt $((STUCK_SECONDS * 100)) ]; do
        pause
        has_memory_left && return 1
        read_counters
    done
    [ $(((stalled - stalled_at_start) * 100 / (now - start))) -ge "$STALLED_PERCENT" ] ||
        [ $(((${faults:-0} - faults_at_start) * 100 / (now - start))) -ge "$FAULTS_A_SECOND" ]
}

watch_memory() {
    mkfifo /vssd/silence
    exec 4<>/vssd/silence
    while true; do
        # This read waits until memory is short.
        [ -z "$VIRTUAL_DATE" ] || read -r _ </dev/vssd-clock/scarcity
        pause
        if is_stuck; then echo f >/proc/sysrq-trigger; fi
    done
}
