# shellcheck shell=dash
# Builds the command's world under /root: the host's files read-only, with scratch space over /tmp and /run.

NINE_P=trans=virtio,version=9p2000.L,msize=512000

# Runs one of the host's programs.
on_host() {
    chroot /root /usr/bin/env PATH="$HOST_PATH" "$@"
}

# The host's files there stay visible, and what the guest writes stays in its memory.
add_scratch() {
    layer=$(mktemp -d /scratch/XXXXXX)
    mkdir "$layer/lower" "$layer/upper" "$layer/work"
    chown "$(stat -c %u:%g "/host$1")" "$layer/upper"
    chmod "$2" "$layer/upper"
    # The folder's own name might hold a comma.
    mount --bind "/host$1" "$layer/lower"
    mount -t overlay -o "lowerdir=$layer/lower,upperdir=$layer/upper,workdir=$layer/work" scratch "/root$1"
}

make_writable() {
    mkdir -p "/root$1"
    add_scratch "$1" "$(stat -c %a "/host$1")" || fail "cannot make $1 writable; the kernel needs overlayfs"
    [ -z "$OWNER" ] || chown "$OWNER" "/root$1"
}

mount_host() {
    mount -t 9p -o "ro,cache=loose,$NINE_P" root /host || fail "cannot mount the host's files; the kernel needs 9p over virtio"
    [ -n "$MODULES" ] && ln -s "/host$MODULES" "/lib/modules/$RELEASE"
    mkdir /dev/pts /dev/shm /scratch
    ln -s /proc/self/fd /dev/fd
    ln -s fd/0 /dev/stdin
    ln -s fd/1 /dev/stdout
    ln -s fd/2 /dev/stderr
    hostname vssd
    ip link set lo up
}

build_world() {
    mount --bind /host /root
    mount -t proc proc /root/proc
    mount -t sysfs sys /root/sys
    mount --bind /dev /root/dev
    mount -t devpts pts /root/dev/pts
    mount -t tmpfs shm /root/dev/shm
    mount -t tmpfs scratch /scratch
    for place in /tmp /var/tmp /run; do
        [ ! -d "/root$place" ] || add_scratch "$place" 1777 || mount -t tmpfs scratch "/root$place"
    done

    # A result written to the caller's folder must fail, not vanish with the guest.
    case $FOLDER in
    /tmp/* | /var/tmp/* | /run/* | /dev/shm/*) mkdir -p "/root$FOLDER" && mount --bind "/host$FOLDER" "/root$FOLDER" ;;
    esac
    for_each_writable make_writable
    if [ -n "$OUT" ]; then
        mkdir -p "/root$OUT"
        mount -t 9p -o "cache=mmap,$NINE_P" out "/root$OUT" || fail "cannot mount the --out folder"
        export VSSD_OUT="$OUT"
    fi
}
