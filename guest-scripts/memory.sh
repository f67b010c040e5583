# shellcheck shell=dash
# Ends a guest's wait for memory that will never come.
#
# Linux kills a program only when it can free nothing at all. While it can drop code that it must read back at once, or
# while the reading itself waits for memory, it goes on without end.

STUCK_SECONDS=3
STALLED_PERCENT=30
LEAST_KIB=2048

# Nothing here forks, since that would wait for memory too.
has_memory_left() {
    left=0
    while read -r name kib _; do
        case $name in MemAvailable: | SwapCached: | SwapFree:) left=$((left + kib)) ;; esac
        [ "$name" != SwapFree: ] || break
    done </proc/meminfo
    [ "$left" -ge "$LEAST_KIB" ]
}

# Sets $now, and $stalled to the time for which programs have waited for memory, in hundredths of a second.
read_clocks() {
    read -r now _ </proc/uptime
    now=$((${now%.*} * 100 + 1${now#*.} - 100))
    read -r _ _ _ _ stalled </proc/pressure/memory
    stalled=$((${stalled#total=} / 10000))
}

watch_memory() {
    [ -e /proc/pressure/memory ] || return
    mkfifo /vssd/silence
    exec 4<>/vssd/silence
    read_clocks
    well_at=$now
    while true; do
        before=$now stalled_before=$stalled
        # shellcheck disable=SC3045 # busybox has it
        read -r -t 1 _ <&4
        read_clocks
        if [ $(((stalled - stalled_before) * 100)) -lt $(((now - before) * STALLED_PERCENT)) ] || has_memory_left; then
            well_at=$now
        elif [ $((now - well_at)) -ge $((STUCK_SECONDS * 100)) ]; then
            echo f >/proc/sysrq-trigger
            well_at=$now
        fi
    done
}
