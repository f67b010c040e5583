# shellcheck shell=dash
# Runs the command with its streams, and leaves its exit code in $code.

prepare_command() {
    mkdir -p /root/run/vssd/bin
    cp /vssd/command /root/run/vssd/command
    cp /vssd/vssd-mark /root/run/vssd/bin/
    [ -z "$SYNCS_AT_MARKS" ] || touch /root/run/vssd/sync-at-marks
    marks=$(port marks)
    ln -s "$marks" /root/run/vssd/marks
    mkfifo /vssd/stdin /vssd/stdout /vssd/stderr
    [ -z "$OWNER" ] || chown "$OWNER" /vssd/stdin /vssd/stdout /vssd/stderr "$VSSD_DISK"* ${TERMINAL:+/dev/hvc0}
    # A server may change to a user of its own.
    chmod 666 "$marks"
    written=0
    [ -n "$TERMINAL" ] || { stdout_port=$(port stdout) && stderr_port=$(port stderr); }
}

# Only the command may be chosen when memory runs out, never this script or its helpers.
start_command() {
    echo 0 >/proc/self/oom_score_adj
    exec setsid "$@" chroot /root /bin/sh /run/vssd/command 3>&-
}

# What the command left running would hold the pipes and the disk. We and the kernel's threads are in session 0.
end_leftovers() {
    while leftovers=$(cat /proc/[0-9]*/stat 2>/dev/null | sed -n 's/^\([0-9]*\) .*) [^Z] [0-9]* [0-9]* [1-9].*/\1/p') && [ -n "$leftovers" ]; do
        # shellcheck disable=SC2086 # one word a process
        kill -9 $leftovers 2>/dev/null
    done
}

run_on_terminal() {
    # shellcheck disable=SC2086 # the size is several words
    (stty $TERMINAL && start_command -c) <>/dev/hvc0 >&0 2>&0
    code=$?
    end_leftovers
}

# A port can be opened only once, so the command gets pipes, which /dev/stdout can reopen.
run_on_pipes() {
    cat "$1" >/vssd/stdin 3>&- &
    tee "$stdout_port" </vssd/stdout | wc -c >/vssd/stdout-bytes &
    stdout_counter=$!
    tee "$stderr_port" </vssd/stderr | wc -c >/vssd/stderr-bytes &
    stderr_counter=$!
    (start_command </vssd/stdin >/vssd/stdout 2>/vssd/stderr)
    # shellcheck disable=SC2034 # init reports it
    code=$?
    end_leftovers
    wait "$stdout_counter" "$stderr_counter"
    read -r stdout_bytes </vssd/stdout-bytes
    read -r stderr_bytes </vssd/stderr-bytes
    written=$((written + stdout_bytes + stderr_bytes))
    tell "written $written"
}
