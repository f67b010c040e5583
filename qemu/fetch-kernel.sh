#!/bin/sh
# Unpacks Debian's kernel into FOLDER as boot/vmlinuz and lib/modules, without root.
# usage: fetch-kernel.sh FOLDER
set -eu

target=$1
work=$(mktemp -d "$target.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
cd "$work"

# Exact versions leave the archive, so a meta-package names the current one.
# The cloud flavour will not do: it lacks 9p and F2FS.
download() {
    for meta in linux-image-6.12-amd64 linux-image-amd64; do
        package=$(apt-cache "$@" depends "$meta" 2>/dev/null | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p' | head -n 1)
        if [ -n "$package" ]; then
            apt-get "$@" -qq -o APT::Sandbox::User="$(id -un)" download "$package"
            return
        fi
    done
    return 1
}

if ! download 2>/dev/null; then
    # The system's package lists are missing or stale, and only root may renew them.
    mkdir -p lists/partial cache
    set -- -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache"
    apt-get "$@" -qq -o APT::Sandbox::User="$(id -un)" update
    download "$@"
fi

dpkg-deb -x linux-image-*.deb package
mkdir -p kernel/boot kernel/lib
mv package/boot/vmlinuz-* kernel/boot/vmlinuz
if [ -d package/usr/lib/modules ]; then mv package/usr/lib/modules kernel/lib; else mv package/lib/modules kernel/lib; fi
release=$(ls kernel/lib/modules)

# The guest has no such hardware, and indexing its drivers would take most of the time.
tree=kernel/lib/modules/$release/kernel
rm -rf "$tree/sound"
find "$tree/drivers" -mindepth 1 -maxdepth 1 ! -name block ! -name md ! -name dax ! -name virtio ! -name char -exec rm -rf {} +
find "$tree/net" -mindepth 1 -maxdepth 1 ! -name 9p -exec rm -rf {} +
# An emulated guest would take seconds to decompress them at each boot.
find "$tree" -name '*.ko.xz' -exec busybox unxz {} +
busybox depmod -b "$work/kernel" "$release"

rm -rf "$target"
mv kernel "$target"
