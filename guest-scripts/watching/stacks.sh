#!/bin/sh
# Watches work.sh on stacked devices and in containers, each in a phase of the name of its counters in $VSSD_OUT.
# usage: stacks.sh VSSD
set -eu
vssd=$1
scripts=$(dirname "$0")
export DM_DISABLE_UDEV=1 LVM_SYSTEM_DIR=/tmp/lvm-settings

# usage: watched NAME PATH COMMAND...
watched() {
    name=$1 place=$2
    shift 2
    vssd-mark "$name"
    "$vssd" watch "$place" --no-lifetime --stats "$VSSD_OUT/$name.json" -- "$@"
    vssd-mark setup
}

# usage: work_on NAME MOUNT-ARGUMENTS...
work_on() {
    name=$1
    shift
    mkdir "/tmp/$name"
    mount "$@" "/tmp/$name"
    cd "/tmp/$name"
    "$scripts/before.sh"
    watched "$name" . "$scripts/work.sh"
}

vssd-mark setup
printf ',160M\n,80M\n,80M\n,160M\n' | sfdisk --quiet --label gpt "$VSSD_DISK"

echo secret >/tmp/key
cryptsetup luksFormat --batch-mode --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --offset 8192 "${VSSD_DISK}1" /tmp/key
cryptsetup open --key-file /tmp/key "${VSSD_DISK}1" open
vgcreate --quiet group /dev/mapper/open
lvcreate --quiet --zero n --size 8M --name first group
lvcreate --quiet --zero n --size 128M --name second group
dmsetup mknodes
mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 /dev/mapper/group-second
work_on lvm /dev/mapper/group-second

mdadm --create /dev/md0 --quiet --run --assume-clean --level 1 --raid-devices 2 "${VSSD_DISK}2" "${VSSD_DISK}3"
mkfs.f2fs -q /dev/md0
work_on raid /dev/md0

mkfs.btrfs -q "${VSSD_DISK}4" >/dev/null
mount "${VSSD_DISK}4" /mnt
btrfs -q subvolume create /mnt/home
umount /mnt
work_on subvolume -o subvol=home "${VSSD_DISK}4"

# Each container changes a file of their common image, and writes one of its own.
cd /tmp/lvm
mount -t cgroup2 none /sys/fs/cgroup
mkdir -p image/bin image/dev image/proc
cp /bin/busybox image/bin/
dd if=/dev/zero of=image/shared bs=1M count=1 status=none
for container in web:3 db:6; do
    name=${container%:*}
    mkdir -p "$name/upper" "$name/work" "/tmp/$name/root"
    mount -t overlay -o "lowerdir=$PWD/image,upperdir=$PWD/$name/upper,workdir=$PWD/$name/work" overlay "/tmp/$name/root"
    cat >"/tmp/$name/config.json" <<END
{"ociVersion": "1.0.0", "root": {"path": "root"}, "mounts": [{"destination": "/proc", "type": "proc"}],
 "process": {"cwd": "/", "args": ["/bin/busybox", "sh", "-c", "echo >>/shared; dd if=/dev/zero of=/data bs=1M count=${container#*:}"]},
 "linux": {"cgroupsPath": "/docker/$name", "namespaces": [{"type": "pid"}, {"type": "mount"}]}}
END
done
# shellcheck disable=SC2016 # the watched shell expands it
watched containers /tmp/web/root sh -ec 'for name in web db; do crun run --no-pivot --bundle /tmp/$name $name; done'
