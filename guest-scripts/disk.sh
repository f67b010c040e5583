# shellcheck shell=dash
# Gives the disk its partitions, swap and filesystem. Only what is blank is ever formatted.

export VSSD_DISK=/dev/vda

# vssd knows all that its drive holds. The first MiB shows whether --qemu-arg has put another disk in the drive's place.
# usage: is_blank DEVICE disk|swap|data
is_blank() {
    tell "blank $2"
    # shellcheck disable=SC2154 # tell sets it
    [ "$reply" = yes ] && [ "$(dd "if=$1" bs=64k count=16 status=none | tr -d '\0' | wc -c)" = 0 ]
}

# Succeeds if the device is blank, and stops the run if it holds anything but the wanted type.
# usage: needs_formatting DEVICE disk|swap|data TYPE
needs_formatting() {
    is_blank "$1" "$2" && return 0
    found=$(on_host blkid -p -o value -s TYPE -s PTTYPE "$1" | head -n 1)
    [ "$found" = "$3" ] ||
        fail "$1 holds ${found:-unknown data}, not $3, and is left as it is; run without --fs and --swap to look at it"
    return 1
}

partition() {
    table=/vssd/partition-table-$(blockdev --getss "$VSSD_DISK")
    if needs_formatting "$VSSD_DISK" disk dos; then
        dd if="$table" of="$VSSD_DISK" conv=fsync status=none
        blockdev --rereadpt "$VSSD_DISK"
    fi
    dd "if=$VSSD_DISK" count=1 status=none | cmp -s "$table" - ||
        fail "the disk was partitioned with another --swap size or block size, and is left as it is"
}

# Puts the helper's stacked devices in place of the plain ones.
load_helper() {
    # The helper watches the filesystem's own code, which has to be there first.
    [ -z "$BY_FILE" ] || modprobe -q "fs-$FILESYSTEM" || modprobe -q "$FILESYSTEM"
    watched=$FILE_TAGS$BY_FILE
    set --
    # Zones are watched where they are.
    if [ -n "$ZONED" ]; then
        watched=
        set -- "zones=$VSSD_DISK"
        [ -z "$HAS_CONVENTIONAL" ] || set -- "$@" "conventional=$VSSD_CONVENTIONAL" "zones_start=$(blockdev --getsz "$VSSD_CONVENTIONAL")"
    fi
    if ! insmod /vssd/vssd_helper.ko "$@" "serial=$SERIAL" ${SWAP_HINTS:+"swap=$swap_device"} ${watched:+"data=$data_device"} \
        "tags=${FILE_TAGS:-no}" "lifetimes=${LIFETIMES:-no}" ${BY_FILE:+"files=$FILESYSTEM"}; then
        [ -z "$NEEDS_HELPER" ] || fail "cannot load the helper"
        tell unhelped
        return
    fi
    if [ -n "$watched" ]; then data_device=/dev/vssd-data; fi
    if [ -n "$BY_FILE" ]; then tell "log $(cat /sys/module/vssd_helper/parameters/log_address)"; fi
    if [ -n "$SWAP_HINTS" ]; then
        swap_device=/dev/vssd-swap
        /vssd/vssd-relay "$(port hints)" 3>&- &
    fi
}

# Sets $namespace to the device of the drive's namespace with this number. Linux names them as it finds them, in the background.
find_namespace() {
    tries=3000
    while [ $((tries -= 1)) -ge 0 ]; do
        for folder in /sys/class/nvme/*/nvme*n*; do
            { read -r number <"$folder/nsid" && read -r owner <"$folder/../serial"; } 2>/dev/null || continue
            namespace=/dev/${folder##*/}
            [ "$number $owner" = "$1 $SERIAL" ] && [ -b "$namespace" ] && true 2>/dev/null <"$namespace" && return
        done
        sleep 0.02
    done
    fail "the NVMe drive did not appear; the kernel needs the nvme driver${ZONED:+, and CONFIG_BLK_DEV_ZONED}"
}

find_nvme_disk() {
    find_namespace 1
    VSSD_DISK=$namespace
    [ -n "$HAS_CONVENTIONAL" ] || return 0
    find_namespace 2
    # F2FS stores the paths of its devices, and Linux may number the two the other way round in the next boot.
    export VSSD_CONVENTIONAL=/dev/vssd-conventional
    ln -sf "$namespace" "$VSSD_CONVENTIONAL"
    ln -sf "$VSSD_DISK" /dev/vssd-zones
}

find_disk() {
    if [ -n "$NVME" ]; then
        find_nvme_disk
    else
        [ -b "$VSSD_DISK" ] || fail "the disk did not appear; the kernel needs virtio_blk"
        # virtio-blk cannot say that it is flash, and swap and filesystems lay out data differently on a spinning disk.
        echo 0 >/sys/block/vda/queue/rotational
    fi
    swap_device=$VSSD_DISK
    data_device=$VSSD_DISK
    [ "$FILESYSTEM" != f2fs ] || data_device=${VSSD_CONVENTIONAL:-$VSSD_DISK}
    if [ -e /vssd/partition-table-512 ]; then
        partition
        swap_device=$VSSD_DISK${NVME:+p}1
        data_device=$VSSD_DISK${NVME:+p}2
    fi
}

format() {
    said=$(on_host "$@" "$data_device" 2>&1) || fail "\`$*\` failed: $(echo "$said" | head -n 3 | tr '\n' ' ')"
    tell made
}

# The folder has the same path on the disk. One that is there already is kept.
put_on_disk() {
    place=/root$VSSD_MOUNT$1
    if [ ! -d "$place" ]; then
        { mkdir -p "$place.part" && said=$(cp -a "/host$1/." "$place.part" 2>&1) && mv "$place.part" "$place"; } ||
            fail "cannot copy $1 to the disk: $(echo "$said" | head -n 1)"
        [ -z "$OWNER" ] || chown -R "$OWNER" "$place"
    fi
    mkdir -p "/root$1"
    mount --bind "$place" "/root$1" || fail "cannot put $1 on the disk"
}

make_mount_point() {
    export VSSD_MOUNT=/run/vssd/mnt
    mkdir -p "/root$VSSD_MOUNT"
}

mount_filesystem() {
    make_mount_point
    mount -t "$FILESYSTEM" ${MOUNT_OPTIONS:+-o "$MOUNT_OPTIONS"} "$data_device" "/root$VSSD_MOUNT" ||
        fail "cannot mount $FILESYSTEM${MOUNT_OPTIONS:+ with the options $MOUNT_OPTIONS}"
    [ -z "$OWNER" ] || chown "$OWNER" "/root$VSSD_MOUNT"
    for_each_on_disk put_on_disk
}

set_up_disk() {
    if [ -n "$SWAP_HINTS$FILE_TAGS$BY_FILE" ] && [ ! -d /sys/module/vssd_helper ]; then load_helper; fi
    # The first filesystem lives in the guest's memory.
    rm -f /vssd/vssd_helper.ko
    if [ -n "$SWAP" ]; then
        if needs_formatting "$swap_device" swap swap; then mkswap "$swap_device" >/dev/null; fi
        swapon ${SWAP_DISCARD:+"-d${SWAP_DISCARD#both}"} "$swap_device" || fail "cannot swap on $swap_device"
        export VSSD_SWAP="$swap_device"
    fi
    if [ -n "$FILESYSTEM" ]; then
        if needs_formatting "$data_device" data "$FILESYSTEM"; then with_mkfs format; fi
        mount_filesystem
        [ -z "$OWN_ROOT" ] || unpack_root
        sync
        tell "mounted $(awk -v place="/root$VSSD_MOUNT" '$2 == place { print $4 }' /proc/mounts)"
        [ -z "$TRIM" ] || fstrim "/root$VSSD_MOUNT" || fail "cannot trim $FILESYSTEM"
    fi
}

release_disk() {
    # The folders of --on-disk were mounted last, and go first.
    set -f
    # shellcheck disable=SC2013 # /proc/mounts escapes the spaces in a path
    for place in $(awk -v device="$data_device" '$1 == device { all = $2 " " all } END { print all }' /proc/mounts); do
        case $place in *\\*) place=$(printf '%b' "$place") ;; esac
        umount -r "$place"
    done
    set +f
    sync
}
