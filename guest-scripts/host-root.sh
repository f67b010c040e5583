# shellcheck shell=dash
# Builds the command's world under /root: the host's files read-only, with scratch space over /tmp and /run.

NINE_P=trans=virtio,version=9p2000.L,msize=512000

# Runs one of the host's programs.
on_host() {
    chroot /root /usr/bin/env PATH="$HOST_PATH" "$@"
}

# The host's files there stay visible, and what the guest writes stays in its memory.
add_scratch() {
    [ -d "/root$1" ] || return 0
    mkdir -p "/scratch$1/upper" "/scratch$1/work"
    chmod 1777 "/scratch$1/upper"
    mount -t overlay -o "lowerdir=/host$1,upperdir=/scratch$1/upper,workdir=/scratch$1/work" scratch "/root$1" ||
        mount -t tmpfs scratch "/root$1"
}

mount_host_root() {
    mount -t 9p -o "ro,cache=loose,$NINE_P" root /host || fail "cannot mount the host's files; the kernel needs 9p over virtio"
    [ -n "$MODULES" ] && ln -s "/host$MODULES" "/lib/modules/$RELEASE"
    mount --bind /host /root
    mount -t proc proc /root/proc
    mount -t sysfs sys /root/sys
    mount --bind /dev /root/dev
    mkdir /dev/pts /dev/shm /scratch
    mount -t devpts pts /root/dev/pts
    mount -t tmpfs shm /root/dev/shm
    ln -s /proc/self/fd /dev/fd
    ln -s fd/0 /dev/stdin
    ln -s fd/1 /dev/stdout
    ln -s fd/2 /dev/stderr
    mount -t tmpfs scratch /scratch
    for place in /tmp /var/tmp /run; do add_scratch "$place"; done

    # A result written to the caller's folder must fail, not vanish with the guest.
    case $FOLDER in
    /tmp/* | /var/tmp/* | /run/* | /dev/shm/*) mkdir -p "/root$FOLDER" && mount --bind "/host$FOLDER" "/root$FOLDER" ;;
    esac
    mkdir -p /root/run/vssd
    cp /vssd/command /root/run/vssd/command
    if [ -n "$OUT" ]; then
        mkdir -p "/root$OUT"
        mount -t 9p -o "cache=mmap,$NINE_P" out "/root$OUT" || fail "cannot mount the --out folder"
        export VSSD_OUT="$OUT"
    fi
    hostname vssd
    ip link set lo up
}
