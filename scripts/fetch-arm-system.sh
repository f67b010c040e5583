#!/bin/sh
# Unpacks Debian's kernel for 64-bit ARM into FOLDER, without root, with a few programs and the modules for four filesystems.
# usage: fetch-arm-system.sh FOLDER
set -eu
# shellcheck source=qemu/packages.sh
. "$(dirname "$0")/../qemu/packages.sh"

enter_scratch "$1"
architecture=arm64
# shellcheck disable=SC1091 # it names the host's release
use_debian_suites "$(. /etc/os-release && echo "$VERSION_CODENAME")"
{ with_parts linux-image-arm64 && with_all_dependencies busybox-static fio sqlite3; } | unpack

mkdir system
mv tree/boot/vmlinuz* system/vmlinuz
rm -rf tree/boot tree/usr/share
modules=$(find tree -type d -name kernel -path '*/modules/*' -prune)
find "$modules" -type f | grep -vE '/kernel/(fs|lib|crypto|arch|drivers/virtio|drivers/block)/' | xargs rm
mv tree system/root

rm -rf "$target"
mv system "$target"
