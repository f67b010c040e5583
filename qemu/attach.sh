#!/bin/sh
# Starts a VM of your own with the disk of a running `vssd serve`, and with its hint port if it has one.
# usage: attach.sh SOCKET MEMORY [QEMU-ARGUMENT...]
set -eu
if [ $# -lt 2 ]; then
    echo "usage: $0 SOCKET MEMORY [QEMU-ARGUMENT...]" >&2
    exit 2
fi
socket=$1
memory=$2
shift 2
path=$(printf %s "$socket" | sed 's/,/,,/g')

# QEMU 9.2 renamed the option, and 10.2 dropped the old name.
version=$(qemu-system-x86_64 --version | awk 'NR == 1 { split($4, number, "."); print number[1] * 100 + number[2] }')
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
    set -- -accel tcg -cpu max,-erms,-fsrm "$@"
fi ;;
esac

# vssd reads and writes the guest's memory directly, so all of it must be shared.
# A late PCI slot puts the disk after the VM's own, for the firmware and for Linux.
exec qemu-system-x86_64 -m "$memory" \
    -object "memory-backend-memfd,id=mem,size=$memory,share=on" \
    -machine q35,memory-backend=mem \
    -chardev "socket,id=vssd,path=$path,$reconnect" \
    -device vhost-user-blk-pci,chardev=vssd,addr=0x18 \
    "$@"
