#!/bin/sh
# Makes a container image of three layers with umoci, as the folder `oci` and as `saved.tar` in Docker's format.
# Its command is a logger that runs as the user `app`.
set -eu
layer() {
    umoci raw add-layer --image oci:logger "$1.tar"
}
pack() {
    name=$1
    shift
    tar -cf "$name.tar" -C "$name" --numeric-owner --owner 0 --group 0 "$@"
}

mkdir -p base/usr/bin base/etc base/opt/cache base/opt/replaced
cp /bin/busybox base/usr/bin/
for name in $(busybox --list | grep -v busybox); do ln -s busybox "base/usr/bin/$name"; done
ln -s usr/bin base/bin
printf 'root:x:0:0::/root:/bin/sh\napp:x:1234:567::/home/app:/bin/sh\n' >base/etc/passwd
printf 'root:x:0:\napp:x:567:\nvideo:x:44:other,app\n' >base/etc/group
for file in gone kept cache/old replaced/old; do echo lower >"base/opt/$file"; done
ln base/opt/kept base/opt/linked
pack base .

mkdir -p changes/opt/cache changes/bin
touch changes/opt/.wh.gone changes/opt/cache/.wh..wh..opq
for file in opt/cache/new opt/replaced bin/through-a-link; do echo upper >"changes/$file"; done
chmod 4750 changes/opt/replaced
pack changes opt/cache/new opt/cache/.wh..wh..opq opt/.wh.gone opt/replaced bin/through-a-link

mkdir -p own/data
tar -cf own.tar -C own --numeric-owner --owner 1234 --group 567 data

umoci init --layout oci
umoci new --image oci:logger
layer base
layer changes
layer own
# shellcheck disable=SC2016 # the container expands it
umoci config --image oci:logger --config.user app --config.workingdir /data --config.env 'PAUSE=5' --config.env PATH=/bin \
    --config.entrypoint sh --config.cmd -c --config.cmd 'while sleep $PAUSE; do date >>log; sync log; done'
skopeo --insecure-policy copy --quiet oci:oci:logger docker-archive:saved.tar:example/logger:1
