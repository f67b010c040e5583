#!/bin/sh
# Starts a VM of your own with the disk of a running `vssd serve`.
# usage: attach.sh SOCKET MEMORY [QEMU-ARGUMENT...]
set -eu
socket=$1
memory=$2
shift 2

# vssd reads and writes the guest's memory directly, so all of it must be shared.
exec qemu-system-x86_64 -m "$memory" \
    -object "memory-backend-memfd,id=mem,size=$memory,share=on" \
    -machine q35,memory-backend=mem \
    -chardev "socket,id=vssd,path=$socket,reconnect=1" \
    -device vhost-user-blk-pci,chardev=vssd \
    "$@"
