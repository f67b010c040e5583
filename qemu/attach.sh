#!/bin/sh
# Starts a VM of your own with the disk of a running `vssd serve`, and with its hint port if it has one.
# It sees for itself that the disk is an NVMe drive, unless the server is in another network namespace: then give --nvme.
# usage: attach.sh [--nvme] SOCKET MEMORY [QEMU-ARGUMENT...]
set -eu
is_nvme=
if [ "${1-}" = --nvme ]; then
    is_nvme=yes
    shift
fi
if [ $# -lt 2 ]; then
    echo "usage: $0 [--nvme] SOCKET MEMORY [QEMU-ARGUMENT...]" >&2
    exit 2
fi
socket=$1
memory=$2
shift 2
path=$(printf %s "$socket" | sed 's/,/,,/g')

# The server puts up a sign, which is a socket without a file.
if [ -S "$socket" ] && grep -q "@vssd-nvme/$(stat -L -c %d/%i "$socket")\$" /proc/net/unix; then is_nvme=yes; fi

qemu="qemu-system-x86_64"
if [ -n "$is_nvme" ] && ! "$qemu" -device vfio-user-pci,help 2>/dev/null | grep -q 'vfio-user-pci options'; then
    # The same copy as that of `vssd run`.
    cache=${VSSD_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/vssd}
    qemu=$cache/qemu/qemu-system-x86_64
    if [ ! -e "$qemu" ]; then
        echo "attach.sh: fetching a QEMU that can attach an NVMe drive into $cache/qemu, once" >&2
        mkdir -p "$cache"
        # shellcheck disable=SC2016 # the inner shell expands them
        flock "$cache/qemu.lock" sh -c '[ -e "$1" ] || "$2" "$1"' sh "$cache/qemu" "$(dirname "$0")/fetch-qemu.sh" ||
            { echo "attach.sh: an NVMe drive needs QEMU 10.1 or later; install its qemu-system-x86_64" >&2 && exit 1; }
    fi
fi

# QEMU 9.2 renamed the option, and 10.2 dropped the old name.
version=$("$qemu" --version | awk 'NR == 1 { split($4, number, "."); print number[1] * 100 + number[2] }')
reconnect="reconnect-ms=1000"
[ "$version" -ge 902 ] || reconnect="reconnect=1"

case " $* " in
*vssd.hints*) ;;
*) [ ! -S "$socket.hints" ] || set -- "$@" -device virtio-serial-pci,id=vssd-serial,addr=0x17 \
    -chardev "socket,id=vssd-hints,path=$path.hints,$reconnect" \
    -device virtserialport,bus=vssd-serial.0,chardev=vssd-hints,name=vssd.hints ;;
esac

# Without the processor's help /dev/kvm may open and then not run an ordinary kernel.
case " $* " in
*"-accel "* | *accel=* | *"-enable-kvm "*) ;;
*) if [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then
    set -- -accel kvm -cpu host "$@"
else
    echo "attach.sh: this host has no usable KVM, so the VM is emulated" >&2
    set -- -accel tcg,thread=single -cpu max,-erms,-fsrm "$@"
fi ;;
esac

# A late PCI slot puts the disk after the VM's own, for the firmware and for Linux.
if [ -n "$is_nvme" ]; then
    # A large commit of an image may take longer than the five seconds that QEMU would wait.
    in_json=$(printf %s "$socket" | sed 's/["\\]/\\&/g')
    set -- -device '{"driver":"vfio-user-pci","addr":"0x18","x-msg-timeout":60000,"socket":{"type":"unix","path":"'"$in_json"'"}}' "$@"
else
    set -- -chardev "socket,id=vssd,path=$path,$reconnect" -device vhost-user-blk-pci,chardev=vssd,addr=0x18 "$@"
fi

# vssd reads and writes the guest's memory directly, so all of it must be shared.
exec "$qemu" -m "$memory" \
    -object "memory-backend-memfd,id=mem,size=$memory,share=on" \
    -machine q35,memory-backend=mem \
    "$@"
