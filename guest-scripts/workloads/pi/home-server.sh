#!/bin/bash
# A small home server, without end: systemd-journald, rsyslog and a recorder of sensors, with /var on $VSSD_MOUNT.
#   LOGS=memory        keeps /var/log in memory
#   JOURNAL=DELETE     gives the recorder SQLite's own default in place of a write-ahead log
#   COMMIT_EVERY=60    is how many seconds the recorder collects changes for; a multiple of 5
set -eu
here=$(dirname "$(realpath "$0")")
# shellcheck source=guest-scripts/workloads/pi/logging.sh
. "$here/logging.sh"
# shellcheck source=guest-scripts/workloads/pi/recorder.sh
. "$here/recorder.sh"

# Unlike `sleep`, this starts no process, which would take most of the run.
mkfifo /tmp/silence
exec 4<>/tmp/silence
pause() {
    read -r -t "$1" -u 4 || true
}

vssd-mark setup
database=$VSSD_MOUNT/var/lib/recorder/states.db
mkdir -p "$VSSD_MOUNT/var/log" "${database%/*}"
start_logging
past_states | sqlite3 -bail "$database" >/dev/null

vssd-mark day
messages | logger --socket /run/systemd/journal/dev-log --tag home &
new_states | sqlite3 -bail "$database" >/dev/null &
# Nothing ends by itself unless it has failed.
wait -n || true
echo "a part of the server has ended" >&2
exit 1
