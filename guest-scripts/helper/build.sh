#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Builds vssd_helper.ko and vssd-relay beside this script, and the modules that only `vssd run` and `vssd crash-test` load.
# usage: build.sh [KERNEL-HEADERS]
set -eu
headers=${1:-/lib/modules/$(uname -r)/build}
cd "$(dirname "$0")"

if [ ! -e "$headers/include/generated/utsrelease.h" ]; then
    echo "there are no kernel headers in $headers; install them, or give their folder" >&2
    exit 1
fi
release=$(cut -d '"' -f 2 "$headers/include/generated/utsrelease.h")
series=$(echo "$release" | awk -F '[^0-9]' '{ print $1 * 1000 + $2 }')
if [ "$series" -lt 6012 ]; then
    echo "the helper needs Linux 6.12 or later, and this is $release" >&2
    exit 1
elif [ "$series" -gt 6012 ]; then
    echo "warning: swap hints were checked against the swap code of Linux 6.12 only, and this is $release" >&2
fi

# Debian's newer headers name their installed path, and may have been unpacked elsewhere.
output=
if grep -q '^KBUILD_OUTPUT *=' "$headers/Makefile"; then output=$(realpath "$headers"); fi
# Type information would need pahole, and nothing uses it.
make -s -j2 -C "$headers" ${output:+"KBUILD_OUTPUT=$output"} M="$PWD" CONFIG_DEBUG_INFO_BTF_MODULES= modules
strip --strip-debug vssd_*.ko
gcc -O2 -Wall -Wextra -static -nostdlib -fno-stack-protector -s -o vssd-relay relay.c
