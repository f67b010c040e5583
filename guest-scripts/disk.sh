# shellcheck shell=dash
# Gives the disk its partitions, swap and filesystem. Only what is blank is ever formatted.

export VSSD_DISK=/dev/vda

# Prints "blank", the type that blkid finds, or "unknown data".
contents() {
    if cmp -s -n 1048576 "$1" /dev/zero; then
        echo blank
    else
        on_host blkid -p -o value -s TYPE -s PTTYPE "$1" | head -n 1 | grep . || echo "unknown data"
    fi
}

# Succeeds if the device is blank, and stops the run if it holds anything but the wanted type.
needs_formatting() {
    found=$(contents "$1")
    [ "$found" = blank ] && return 0
    [ "$found" = "$2" ] || fail "$1 holds $found, not $2, and is left as it is; run without --fs and --swap to look at it"
    return 1
}

partition() {
    if needs_formatting "$VSSD_DISK" dos; then
        dd if=/vssd/partition-table of="$VSSD_DISK" conv=fsync status=none
        blockdev --rereadpt "$VSSD_DISK"
    fi
    cmp -s -n 512 /vssd/partition-table "$VSSD_DISK" || fail "the disk was partitioned with another --swap size, and is left as it is"
}

# Puts the helper's stacked devices in place of the plain ones.
load_helper() {
    insmod /vssd/vssd_helper.ko "serial=$SERIAL" ${SWAP_HINTS:+"swap=$swap_device"} ${FILE_TAGS:+"data=$data_device"} || fail "cannot load the helper"
    if [ -n "$FILE_TAGS" ]; then data_device=/dev/vssd-data; fi
    if [ -n "$SWAP_HINTS" ]; then
        swap_device=/dev/vssd-swap
        /vssd/vssd-relay "$(port hints)" 3>&- &
    fi
}

set_up_disk() {
    [ -b "$VSSD_DISK" ] || fail "the disk did not appear; the kernel needs virtio_blk"
    # virtio-blk cannot say that it is flash, and swap and filesystems lay out data differently on a spinning disk.
    echo 0 >/sys/block/vda/queue/rotational
    swap_device=$VSSD_DISK
    data_device=$VSSD_DISK
    if [ -e /vssd/partition-table ]; then
        partition
        swap_device=${VSSD_DISK}1
        data_device=${VSSD_DISK}2
    fi
    if [ -n "$SWAP_HINTS$FILE_TAGS" ]; then load_helper; fi
    if [ -n "$SWAP" ]; then
        if needs_formatting "$swap_device" swap; then mkswap "$swap_device" >/dev/null; fi
        swapon "$swap_device" || fail "cannot swap on $swap_device"
        export VSSD_SWAP="$swap_device"
    fi
    if [ -n "$FILESYSTEM" ]; then
        if needs_formatting "$data_device" "$FILESYSTEM"; then
            # shellcheck disable=SC2086 # the options are several words
            on_host "mkfs.$FILESYSTEM" $MKFS_OPTIONS "$data_device" || fail "mkfs.$FILESYSTEM failed"
        fi
        export VSSD_MOUNT=/run/vssd/mnt
        mkdir -p "/root$VSSD_MOUNT"
        mount -t "$FILESYSTEM" "$data_device" "/root$VSSD_MOUNT" || fail "cannot mount $FILESYSTEM"
    fi
}

release_disk() {
    [ -n "$FILESYSTEM" ] && umount -r "/root$VSSD_MOUNT"
    sync
}
