#!/bin/sh
# Unpacks the headers of the distribution's kernel into FOLDER, without root. Modules build against FOLDER/build.
# usage: fetch-headers.sh FOLDER RELEASE
set -eu
# shellcheck source=qemu/packages.sh
command -v first_offered >/dev/null || . "$(dirname "$0")/packages.sh"

release=$2
enter_scratch "$1"
headers=$(first_offered "linux-headers-$release")
# They depend on the kernel itself, which a module's build does not need.
with_parts "$headers" | grep -vE '^linux-(image|binary|modules)-' | unpack

ln -s "usr/src/linux-headers-$release" tree/build
# Debian's makefile names the shared part by its installed path.
escaped=$(printf %s "$target" | sed 's/[\\|&]/\\&/g')
sed -i --follow-symlinks "s|^include /usr/src/|include $escaped/usr/src/|" tree/build/Makefile

rm -rf "$target"
mv tree "$target"
