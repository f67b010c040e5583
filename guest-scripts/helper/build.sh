#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Builds vssd_helper.ko and vssd-relay beside this script.
# usage: build.sh [KERNEL-HEADERS]
set -eu
headers=${1:-/lib/modules/$(uname -r)/build}
cd "$(dirname "$0")"

# Type information would need pahole, and nothing uses it.
make -s -j2 -C "$headers" M="$PWD" CONFIG_DEBUG_INFO_BTF_MODULES= modules
strip --strip-debug vssd_helper.ko
gcc -O2 -Wall -Wextra -static -s -o vssd-relay relay.c
