#!/bin/sh
# Unpacks Debian 13's fio and nvme-cli into FOLDER, without root. Debian 12's know nothing of flexible data placement.
# They are started from FOLDER/bin.
# usage: fetch-newer-tools.sh FOLDER
set -eu
# shellcheck source=qemu/packages.sh
. "$(dirname "$0")/../qemu/packages.sh"

enter_scratch "$1"
use_debian_suites trixie
# The rest of what they depend on is for fio's network engines and its scripts.
with_all_dependencies fio nvme-cli | grep -E '^(fio|nvme-cli|lib|zlib)' | grep -v '^libpython' | unpack
relink_within tree
mkdir tree/bin
write_starter tree/bin/fio .. usr/bin/fio
write_starter tree/bin/nvme .. usr/sbin/nvme

rm -rf "$target"
mv tree "$target"
