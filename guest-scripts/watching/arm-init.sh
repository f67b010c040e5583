#!/bin/busybox sh
# shellcheck shell=dash
# The first process of an emulated ARM machine. It watches work.sh on each disk but the first, which gets the results as a tar.
/bin/busybox mkdir -p /busybox /dev /proc /sys /tmp /results
/bin/busybox --install -s /busybox
export PATH=/usr/bin:/bin:/busybox
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
ln -s /busybox/sh /bin/sh
depmod
modprobe -a virtio_pci virtio_blk crc32c_generic crc32_generic ext4 f2fs xfs btrfs

for disk in b:ext4 c:f2fs d:xfs e:btrfs; do
    name=${disk#*:}
    mkdir "/$name"
    mount -t "$name" "/dev/vd${disk%:*}" "/$name" && cd "/$name" && /before.sh
    # One lifetime is enough, since an emulator takes minutes for it.
    set -- --no-lifetime
    [ "$name" != ext4 ] || set --
    /vssd watch . "$@" --stats "/results/$name.json" --record "/results/$name.zst" -- /work.sh
done
cd /results || exit
/vssd compare xfs.zst --no-lifetime --gc greedy,fifo --json >compared.json
/vssd report ext4.json --output report.html
/vssd budget ext4.json --baseline ext4.json --max-growth 1% >budget.md
/vssd run -- true 2>/results/run
tar -cf /dev/vda -C /results .
sync
poweroff -f
