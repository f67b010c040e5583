# shellcheck shell=dash
# Runs the command with its streams, and leaves its exit code in $code.

GRACE_SECONDS=10
written=0

prepare_command() {
    # A root of its own is shown this folder, which the host may have too.
    [ -z "$OWN_ROOT" ] || { mkdir -p /root/run/vssd && mount -t tmpfs vssd /root/run/vssd; }
    mkdir -p /root/run/vssd/bin
    cp /vssd/command /root/run/vssd/command
    cp /vssd/vssd-mark /root/run/vssd/bin/
    [ -z "$SYNCS_AT_MARKS" ] || touch /root/run/vssd/sync-at-marks
    marks=$(port marks)
    ln -s "$marks" /root/run/vssd/marks
    [ -p /vssd/stdin ] || mkfifo /vssd/stdin /vssd/stdout /vssd/stderr
    [ -z "$OWNER" ] || chown "$OWNER" /vssd/stdin /vssd/stdout /vssd/stderr "$VSSD_DISK"* ${VSSD_CONVENTIONAL:+"$VSSD_CONVENTIONAL"} ${TERMINAL:+/dev/hvc0}
    # A server may change to a user of its own.
    chmod 666 "$marks" ${VIRTUAL_DATE:+"$(port stdin)"}
    [ -n "$TERMINAL" ] || { stdout_port=$(port stdout) && stderr_port=$(port stderr); }
    [ -z "$OWN_ROOT" ] || prepare_own_root
}

# Only the command may be chosen when memory runs out, never this script or its helpers.
start_command() {
    echo 0 >/proc/self/oom_score_adj
    exec setsid "$@" chroot /root /bin/sh /run/vssd/command 3>&-
}

# Signals the command and all that it has started, and fails if none is left. We and the kernel's threads are in session 0.
signal_all() {
    processes=$(cat /proc/[0-9]*/stat 2>/dev/null | sed -n 's/^\([0-9]*\) .*) [^Z] [0-9]* [0-9]* [1-9].*/\1/p')
    # shellcheck disable=SC2086 # one word a process
    kill "-$1" $processes 2>/dev/null
    [ -n "$processes" ]
}

kill_all() {
    while signal_all KILL; do :; done
}

end_after_duration() {
    sleep "$DURATION"
    : >/vssd/time-is-up
    # The command may not have started yet.
    until signal_all TERM || [ -e /vssd/command-ended ]; do sleep 0.01; done
    tenths=$((GRACE_SECONDS * 10))
    while [ $((tenths -= 1)) -ge 0 ] && signal_all 0; do sleep 0.1; done
    kill_all
}

start_timer() {
    [ -n "$DURATION" ] || return 0
    end_after_duration 3>&- &
    timer=$!
}

# What the command left running would hold the pipes and the disk.
# shellcheck disable=SC2034 # init reports the code
finish_command() {
    code=$1
    : >/vssd/command-ended
    if [ -e /vssd/time-is-up ]; then
        code=0
        wait "$timer"
        tell cut-off
    elif [ -n "$DURATION" ]; then
        kill "$timer"
    fi
    kill_all
}

run_on_terminal() {
    start_timer
    # shellcheck disable=SC2086 # the size is several words
    (stty $TERMINAL && start_command -c) <>/dev/hvc0 >&0 2>&0
    finish_command $?
}

# A port can be opened only once, so the command gets pipes, which /dev/stdout can reopen.
run_on_pipes() {
    # Reading ahead would stop the virtual clock for input that the command may never want.
    input=$1
    if [ -z "$VIRTUAL_DATE" ]; then
        cat "$1" >/vssd/stdin 3>&- &
        input=/vssd/stdin
    fi
    tee "$stdout_port" </vssd/stdout | wc -c >/vssd/stdout-bytes &
    stdout_counter=$!
    tee "$stderr_port" </vssd/stderr | wc -c >/vssd/stderr-bytes &
    stderr_counter=$!
    start_timer
    (start_command <"$input" >/vssd/stdout 2>/vssd/stderr)
    finish_command $?
    wait "$stdout_counter" "$stderr_counter"
    read -r stdout_bytes </vssd/stdout-bytes
    read -r stderr_bytes </vssd/stderr-bytes
    written=$((written + stdout_bytes + stderr_bytes))
    tell "written $written"
}
