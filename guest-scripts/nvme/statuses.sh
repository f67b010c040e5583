#!/bin/bash
# Gives two NVMe drives the same commands, wrong ones too, and prints a line for each: its two outcomes, and the command.
# An outcome is the NVMe status, or the tool's exit code if there was none. After a report it is what that said.
# usage: statuses.sh plain|zoned|fdp NAMESPACE NAMESPACE
set -u
kind=$1
drives=("$2" "$3")
head -c 65536 /dev/zero >/tmp/data

# In the command, DISK is the namespace and CONTROLLER its controller.
both() {
    local outcomes=() drive words parts said code
    for drive in "${drives[@]}"; do
        words=("${@//DISK/$drive}")
        "${words[@]//CONTROLLER/${drive%n*}}" </tmp/data >/tmp/said 2>&1
        code=$?
        # An emulated guest is slow to start a process, and this leaves out a read's zeroes without one.
        mapfile -t -d '' parts </tmp/said
        printf -v said %s "${parts[@]}"
        if [[ $code != 0 && $said =~ NVMe\ status:.*\((0x[0-9a-f]+)\) ]]; then
            code=${BASH_REMATCH[1]}
        elif [[ $code = 0 && -n ${shown-} ]]; then
            code=$(grep -oE "$shown" <<<"$said" | tr -d ' \t' | paste -sd ,)
        fi
        outcomes+=("$code")
    done
    echo "${outcomes[*]} $*"
}

# Compares the parts of the output that match the pattern.
report() { shown=$1 both "${@:2}"; }
admin() { both nvme admin-passthru CONTROLLER "$@"; }
io() { both nvme io-passthru DISK -n 1 "$@"; }

# A namespace of 64 MiB in blocks of 512 bytes.
plain() {
    for command in id-ctrl id-ns list-ns ns-descs smart-log error-log fw-log effects-log flush; do both nvme $command DISK; done
    both nvme write DISK -s 8 -c 7 -z 4096 --force
    both nvme write DISK -s 8 -c 7 -z 4096 --force-unit-access --force
    both nvme read DISK -s 131071 -c 0 -z 512
    both nvme read DISK -s 131071 -c 1 -z 1024
    both nvme write DISK -s 131072 -c 0 -z 512 --force
    both nvme read DISK -s 0xffffffffffffffff -c 1 -z 1024
    both nvme write-zeroes DISK -s 0 -c 2047 --deac
    both nvme write-zeroes DISK -s 131000 -c 100
    both nvme dsm DISK --ad -s 0,4096 -b 8,16
    both nvme dsm DISK --ad -s 131070 -b 8
    both nvme compare DISK -s 0 -c 0 -z 512
    both nvme write-uncor DISK -s 0 -c 0
    io --opcode=0x02 --cdw12=2047 -r -l 4096
    io --opcode=0x7e
    io --opcode=0x79 --cdw13=4
    both nvme id-ns CONTROLLER -n 1000
    both nvme id-ns CONTROLLER -n 2
    admin --opcode=0x06 --cdw10=0x02 -n 0xfffffffe -r -l 4096
    admin --opcode=0x06 --cdw10=0x7f -r -l 4096
    admin --opcode=0x3e
    both nvme get-log DISK -i 0x7e -l 512
    both nvme get-log DISK -i 2 -l 512 --lpo=1024
    both nvme get-log DISK -i 0xc0 -l 512
    admin --opcode=0x02 --cdw10=0x007f0002 --cdw12=2 -r -l 512
    for feature in 1 2 4 5 6 7 8 0xa 0xb 0xe 0x55; do admin --opcode=0x0a -n 1 --cdw10=$feature -r -l 4096; done
    admin --opcode=0x0a --cdw10=9 --cdw11=1000
    admin --opcode=0x0a --cdw10=4 --cdw11=0x200000
    both nvme set-feature CONTROLLER -f 6 -v 0
    report 'value:[0-9a-fx]+' nvme get-feature CONTROLLER -f 6
    both nvme set-feature CONTROLLER -f 6 -v 1
    both nvme set-feature CONTROLLER -f 6 -v 1 --save
    admin --opcode=0x09 -n 1 --cdw10=6 --cdw11=1
    both nvme set-feature CONTROLLER -f 8 -v 1
    both nvme set-feature CONTROLLER -f 4 -v 350
    report 'value:[0-9a-fx]+' nvme get-feature CONTROLLER -f 4
    admin --opcode=0x08 --cdw10=0x50001
    admin --opcode=0x08 --cdw10=0x50030
    admin --opcode=0x00 --cdw10=0
    admin --opcode=0x04 --cdw10=1
    admin --opcode=0x04 --cdw10=40
    admin --opcode=0x05 --cdw10=0x3f0000 --cdw11=1
    admin --opcode=0x05 --cdw10=0x000028 --cdw11=1
    admin --opcode=0x01 --cdw10=0x3f0028 --cdw11=0x280001
    admin --opcode=0x01 --cdw10=0x3f0001 --cdw11=0x010001
    admin --opcode=0x80 -n 1 --cdw10=15
    admin --opcode=0x80 -n 1 --cdw10=0x20
    admin --opcode=0x80 -n 1000
    both nvme format DISK --force
    both nvme sanitize CONTROLLER -a 2
    both nvme fw-commit CONTROLLER -s 1 -a 2
    both nvme reset CONTROLLER
    both nvme read DISK -s 0 -c 0 -z 512
}

# 16 zones of 1,024 blocks of 4 KiB, of which 768 can be written. Two can be open, and three active.
zoned() {
    local states='(WP|State): *[0-9a-fx]+|nr_zones: *[0-9]+'
    send() { both nvme zns "$1" DISK "${@:2}"; }
    put() { both nvme write DISK -s "$1" -c $(($2 - 1)) -z $(($2 * 4096)) --force; }
    zones() { report "$states" nvme zns report-zones DISK -d 5 "$@"; }

    report '(mar|mor) *: *[0-9a-fx]+|zsze:[0-9a-fx]+ zdes:0 .in use' nvme zns id-ns DISK
    send id-ctrl
    put 0 2
    put 0 1
    put 3 1
    report 'LBA [0-9a-f]+' nvme zns zone-append DISK -s 0 -z 8192
    send zone-append -s 1 -z 4096
    send zone-append -s 16384 -z 4096
    both nvme write-zeroes DISK -s 4 -c 761
    put 766 4
    send zone-append -s 0 -z 16384
    put 766 2
    put 768 1
    send zone-append -s 0 -z 4096
    both nvme read DISK -s 1023 -c 1 -z 8192
    both nvme read DISK -s 1000 -c 0 -z 4096
    put 1024 1
    put 2048 1
    put 3072 1
    zones
    put 4096 1
    send open-zone -s 1024
    send open-zone -s 2048
    send open-zone -s 3072
    put 3073 1
    send open-zone -s 0
    send open-zone -s 5
    send close-zone -s 0
    send close-zone -s 4096
    send close-zone -s 1024
    send offline-zone -s 1024
    send reset-zone -s 16384
    send finish-zone -s 4096
    zones
    zones -S 4
    send close-zone -a
    send open-zone -a
    send finish-zone -a
    io --opcode=0x79 --cdw13=0x20
    io --opcode=0x79 --cdw13=0x10 -w -l 4096
    io --opcode=0x7a --cdw12=1023 --cdw13=0x800 -r -l 4096
    io --opcode=0x7a --cdw12=1023 --cdw13=1 -r -l 4096
    io --opcode=0x7a --cdw12=3 -r -l 4096
    send reset-zone -a
    zones
    both blkzone open -o 8192 -c 1 DISK
    both blkzone finish -o 16384 -c 2 DISK
    both blkzone close -o 16384 -c 1 DISK
    both blkzone reset -o 100 -c 1 DISK
    both blkzone reset -o 16384 -c 1 DISK
    report 'cap 0x[0-9a-f]+|wptr 0x[0-9a-f]+|zcond: *[0-9]+' blkzone report -c 4 DISK
    report '0x[0-9a-f]+' blkzone capacity DISK
    admin --opcode=0x80 -n 1
}

# Six placement handles. These commands need nvme-cli 2.4 or later.
fdp() {
    for log in configs usage stats events; do both nvme fdp $log DISK -e 1; done
    both nvme fdp stats DISK -e 2
    report 'Identifier [0-9]+' nvme fdp status DISK
    report 'value:[0-9a-fx]+' nvme get-feature CONTROLLER -f 0x1d --cdw11=1
    admin --opcode=0x09 --cdw10=0x1d --cdw11=1 --cdw12=0
    both nvme fdp set-events DISK -p 1 -t 3 --enable
    both nvme fdp set-events DISK -p 2 -t 0 --enable
    both nvme fdp set-events DISK -p 6 -t 0 --enable
    both nvme write DISK -s 0 -c 7 -z 4096 --dir-type=2 --dir-spec=2 --force
    both nvme write DISK -s 0 -c 7 -z 4096 --dir-type=2 --dir-spec=60 --force
    both nvme fdp update DISK -p 2
    both nvme fdp update DISK -p 9
    report 'Type: 0x[0-9a-f]+|\(PID\): 0x[0-9a-f]+' nvme fdp events DISK -e 1 --host-events
    io --opcode=0x12 --cdw10=5 --cdw11=1023 -r -l 4096
    admin --opcode=0x1a -n 1 --cdw10=1023 --cdw11=0x001 -r -l 4096
    admin --opcode=0x1a -n 1 --cdw10=1023 --cdw11=0x101 -r -l 4096
}

case $kind in
plain) plain ;;
zoned) zoned ;;
fdp) fdp ;;
*) exit 2 ;;
esac
