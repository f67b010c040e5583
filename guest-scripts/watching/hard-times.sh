#!/bin/sh
# Watches the filesystem in $VSSD_MOUNT while things go wrong. Each watch leaves its counters and its text in $VSSD_OUT.
# usage: hard-times.sh VSSD
set -eu
vssd=$1
cd "$VSSD_MOUNT"

# usage: watched NAME SCRIPT [FLAGS...]
watched() {
    name=$1 script=$2
    shift 2
    "$vssd" watch . --no-lifetime --stats "$VSSD_OUT/$name.json" "$@" -- sh -ec "$script" 2>"$VSSD_OUT/$name.txt"
}

expect() {
    [ "$2" = "$3" ] || { echo "$1: \`$2\`, not \`$3\`" && exit 1; }
}

setpriv --reuid 65534 "$vssd" watch . 2>"$VSSD_OUT/no-root.txt" || expect "without root" $? 2
"$vssd" watch /proc 2>"$VSSD_OUT/no-disk.txt" || expect "without a disk" $? 2

# tracefs is not mounted yet.
mounts=$(cat /proc/mounts)
watched failing 'exit 7' || expect "the command's code" $? 7
expect "the mounts" "$(cat /proc/mounts)" "$mounts"

# All of its outputs are on the watched disk, which it leaves alone while it runs.
"$vssd" watch . --no-lifetime --duration 6 --record own.gz --stats own.json --report own.html >own.txt 2>&1
cp own.* "$VSSD_OUT"

mount -t tracefs none /sys/kernel/tracing
instances=/sys/kernel/tracing/instances
for delay in 0 0.01 0.03 0.1 0.3 1; do
    "$vssd" watch . --size 256M --fill 1 2>/dev/null &
    until [ -n "$(find /proc/$!/fd -lname '*tracing*')" ]; do :; done
    sleep $delay
    kill -KILL $!
    wait $! || true
done 2>/dev/null
expect "what a kill leaves" "$(ls $instances) $(cat $instances/*/tracing_on)" "vssd-watch-1 0"
watched outer "$vssd watch . --no-lifetime -- dd if=/dev/zero of=twice bs=1M count=1"
expect "what the next start leaves" "$(ls $instances)$(cat /sys/kernel/tracing/set_event)" ""

# Two signals at once end the watch, and a later one only its lifetime.
"$vssd" watch . >"$VSSD_OUT/interrupted.txt" 2>/tmp/progress &
until grep -q watching /tmp/progress; do sleep 0.1; done
dd if=/dev/zero of=shown bs=1M count=2 conv=fsync status=none
until grep -q "$VSSD_MOUNT/shown 2 MiB" /tmp/progress; do sleep 0.1; done
kill -INT $!
kill -TERM $!
until grep -q 'working out' /tmp/progress; do sleep 0.1; done
kill -INT $!
wait $!

# The events of the small writes overwrite those of the first file.
# shellcheck disable=SC2016 # the watched shell expands it
watched overload 'kill -STOP $PPID; dd if=/dev/zero of=missed bs=1M count=8 conv=fsync
    dd if=/dev/zero of=flood bs=1 count=150000; kill -CONT $PPID'

# shellcheck disable=SC2016
watched churn 'mkdir many; for n in $(seq 9000); do echo >many/$n; done
    perl -e "for (1..9000) { open F, q(>again); print F q(x); close F; unlink q(again) }"
    dd if=/dev/zero of=large bs=1M count=4' --record "$VSSD_OUT/churn.zst"

mount -t cgroup2 none /sys/fs/cgroup
echo +io +memory >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/cache.service /sys/fs/cgroup/docker-web.scope
dd if=/dev/zero of=swap bs=1M count=32 status=none
mkswap --quiet swap 2>/dev/null
swapon swap
watched swap 'echo 0 >/sys/fs/cgroup/cache.service/cgroup.procs; yes | head -c 8M >/dev/shm/cold
    echo 8M >/sys/fs/cgroup/cache.service/memory.reclaim'
swapoff swap

# From here on the kernel refuses all tracing.
mount -t securityfs none /sys/kernel/security
echo confidentiality >/sys/kernel/security/lockdown
watched untraced 'echo 0 >/sys/fs/cgroup/docker-web.scope/cgroup.procs; dd if=/dev/zero of=buffered bs=1M count=12 conv=fsync
    echo 0 >/sys/fs/cgroup/cache.service/cgroup.procs; dd if=/dev/zero of=direct bs=8k count=512 oflag=direct' --record "$VSSD_OUT/untraced.zst"
