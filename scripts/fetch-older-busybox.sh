#!/bin/sh
# Unpacks busybox 1.30, which Ubuntu 22.04 has too, from Debian 11 into FOLDER/bin, without root.
# usage: fetch-older-busybox.sh FOLDER
set -eu
# shellcheck source=qemu/packages.sh
. "$(dirname "$0")/../qemu/packages.sh"

enter_scratch "$1"
use_debian_suites bullseye
with_all_dependencies busybox-static | unpack

rm -rf "$target"
mv tree "$target"
