#!/bin/sh
# Unpacks a QEMU that can attach an NVMe drive into FOLDER, with all its libraries and without root.
# FOLDER/qemu-system-x86_64 starts it.
# usage: fetch-qemu.sh FOLDER
set -eu
# shellcheck source=qemu/packages.sh
command -v first_offered >/dev/null || . "$(dirname "$0")/packages.sh"

# Prints the version of the newest QEMU on offer, if that has the vfio-user client.
new_enough() {
    run_apt apt-cache madison qemu-system-x86 | awk '{ print $3 }' | sort -rV | head -n 1 |
        awk -F '[:.]' '$2 * 100 + $3 >= 1001' | grep .
}

enter_scratch "$1"
suite=
if ! version=$(new_enough); then
    use_debian_suites trixie trixie-backports
    suite=trixie-backports
    version=$(new_enough) || fail_to_find "QEMU 10.1 or later"
fi
with_all_dependencies ${suite:+-t "$suite"} "qemu-system-x86=$version" | unpack

relink_within tree
# shellcheck disable=SC2016 # the starter expands them
write_starter tree/qemu-system-x86_64 . usr/bin/qemu-system-x86_64 \
    '-L "$root/usr/share/qemu" -L "$root/usr/share/seabios" -L "$root/usr/lib/ipxe/qemu"' 'QEMU_MODULE_DIR=$libraries/qemu'
tree/qemu-system-x86_64 --version >/dev/null 2>errors || fail "the fetched QEMU does not start: $(head -n 1 errors)"

rm -rf "$target"
mv tree "$target"
