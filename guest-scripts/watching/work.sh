#!/bin/sh
# Writes files in the current folder in all the ways that a watch must follow.
set -eu
put() {
    name=$1
    shift
    dd if=/dev/zero of="$name" status=none "$@"
}

mkdir logs
put buffered bs=64k count=48
put logs/direct.log bs=64k count=32 oflag=direct
put draft bs=4k count=256 conv=fsync
mv draft 'logs/renamed = <1>'
# These follow each other under one inode number.
for mebibytes in 1 2 3; do
    put "gone-$mebibytes" bs=1M count=$mebibytes conv=fsync
    rm "gone-$mebibytes"
done
mkdir -p scratch/deep
put scratch/deep/file bs=1M count=1 conv=fsync
rm -r scratch

put old/rewritten bs=64k count=32 conv=notrunc,fsync
put old/doomed bs=64k count=32 conv=notrunc,fsync
rm old/doomed
fio --size=2m --fallocate=none --output=/dev/null \
    --name=mapped --filename=old/mapped --rw=write --ioengine=mmap --end_fsync=1 \
    --name=async --filename=async.db --rw=randwrite --bs=16k --direct=1 --ioengine=libaio --iodepth=8
yes 'insert into orders values (zeroblob(8000));' | head -n 60 | sqlite3 old/orders.db
mv logs moved-logs
