#!/bin/sh
# Unpacks the distribution's kernel into FOLDER as boot/vmlinuz and lib/modules, without root.
# usage: fetch-kernel.sh FOLDER
set -eu
# shellcheck source=qemu/packages.sh
command -v unpack_first >/dev/null || . "$(dirname "$0")/packages.sh"

enter_scratch "$1"
# Exact versions leave the archive, so a meta-package names the current one: Debian 12's newer kernel, any Debian's, or
# Ubuntu's. The cloud flavours will not do, since they lack 9p and F2FS.
unpack_first linux-image-6.12-amd64 linux-image-amd64 linux-image-generic

image=$(find tree -type f -name 'vmlinuz*' | head -n 1)
[ -n "$image" ] || fail "none of these packages holds a kernel: $(xargs <parts)"
mkdir -p kernel/boot kernel/lib/modules
mv "$image" kernel/boot/vmlinuz
for modules in tree/lib/modules tree/usr/lib/modules; do
    [ ! -d "$modules" ] || cp -al "$modules" kernel/lib
done

rm -rf "$target"
mv kernel "$target"
