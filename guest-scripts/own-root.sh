# shellcheck shell=dash
# For --root: puts the root on the disk, and readies what its command needs of the guest. `vssd enter` does the rest.

# A filesystem that has a root from an earlier boot keeps it as it is.
unpack_root() {
    if [ -n "$(find "/root$VSSD_MOUNT" -mindepth 1 -maxdepth 1 ! -name lost+found)" ]; then
        tell kept-root
        return
    fi
    if ! said=$(on_host tar --extract "--file=$PRIVATE/root.tar" "--directory=$VSSD_MOUNT" --numeric-owner \
        --xattrs '--xattrs-include=*' --delay-directory-restore --warning=no-timestamp 2>&1); then
        # A part of it would be taken for the whole in the next boot on an image.
        find "/root$VSSD_MOUNT" -mindepth 1 -maxdepth 1 ! -name lost+found -exec rm -rf {} +
        sync
        case $said in *"No space left"*) fail "$LACK_OF_ROOM" ;; esac
        fail "cannot unpack --root: $(echo "$said" | head -n 1)"
    fi
    # The command reads its programs from the drive, as after a boot.
    sync
    echo 1 >/proc/sys/vm/drop_caches
}

register_emulator() {
    [ -e /proc/sys/fs/binfmt_misc/register ] || mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
    printf %s "$1" >/proc/sys/fs/binfmt_misc/register || fail "cannot emulate the root's processor; the kernel needs binfmt_misc"
}

# The root may have no shell. These come last on its PATH.
prepare_own_root() {
    programs=/run/vssd/bin
    cp /bin/busybox "/root$programs/sh"
    for name in cat sleep sync; do ln -s sh "/root$programs/$name"; done
    sed -i "s|/bin/|$programs/|" "/root$programs/vssd-mark"
    [ -e /proc/sys/fs/binfmt_misc/register ] || for_each_emulator register_emulator
}
