# shellcheck shell=bash
# The system's log: journald keeps it, and passes it on to rsyslog, which writes /var/log/syslog.

start_logging() {
    if [ "${LOGS:-card}" = memory ]; then mount -t tmpfs logs /var/log; else mount --bind "$VSSD_MOUNT/var/log" /var/log; fi

    # The host's own settings and identity stay out of it.
    mkdir /tmp/etc
    mount -t tmpfs changes /tmp/etc
    mkdir -p /tmp/etc/upper /tmp/etc/work /var/log/journal /run/systemd/journal
    mount -t overlay -o lowerdir=/etc,upperdir=/tmp/etc/upper,workdir=/tmp/etc/work etc /etc
    mount -t tmpfs settings /etc/systemd
    mount -t tmpfs sockets /run/systemd/journal
    echo 00000000000000000000000000000001 >/etc/machine-id
    mkdir /etc/systemd/journald.conf.d
    printf '[Journal]\nStorage=persistent\nForwardToSyslog=yes\n' >/etc/systemd/journald.conf.d/zz-study.conf
    cat >/etc/rsyslog.conf <<'END'
module(load="imuxsock" SysSock.Name="/run/systemd/journal/syslog")
*.* -/var/log/syslog
END

    mount -t cgroup2 groups /sys/fs/cgroup
    # journald writes to /var only once this says that /var is ready.
    : >/run/systemd/journal/flushed
    rsyslogd -n -i NONE &
    /lib/systemd/systemd-journald &
    for _ in {1..100}; do
        [ -S /run/systemd/journal/dev-log ] && [ -S /run/systemd/journal/syslog ] && return
        pause 0.1
    done
    echo "journald or rsyslog did not start" >&2
    return 1
}

# A line every 20 seconds on average.
messages() {
    RANDOM=1
    while true; do
        pause $((1 + RANDOM % 39))
        echo "sensor $((RANDOM % SENSORS)) answered after $((RANDOM % 900)) ms, with a signal of -$((40 + RANDOM % 50)) dBm"
    done
}
