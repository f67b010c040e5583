#!/bin/sh
# RocksDB's own benchmark overwrites random keys of a 200 MB database.
# Prints the 4 KiB blocks that F2FS's cleaning has moved meanwhile.
set -eu
gcc -shared -fPIC -o /tmp/widen-hints.so "$(dirname "$0")/../recordings/widen-hints.c"
bench() {
    LD_PRELOAD=/tmp/widen-hints.so db_bench --db="$VSSD_MOUNT/db" \
        --num=50000 --value_size=4000 --compression_type=none --batch_size=20 --bytes_per_sync=262144 \
        --write_buffer_size=4194304 --target_file_size_base=1048576 --max_bytes_for_level_base=16777216 \
        --level0_slowdown_writes_trigger=6 --level0_stop_writes_trigger=8 --soft_pending_compaction_bytes_limit=16777216 \
        --hard_pending_compaction_bytes_limit=25165824 "$@" >&2
}
moved() {
    cat /sys/fs/f2fs/*/moved_blocks_*ground | awk '{ sum += $1 } END { print sum }'
}

vssd-mark setup
bench --benchmarks=fillseq --seed=1
bench --benchmarks=overwrite --use_existing_db --writes=30000 --seed=2
vssd-mark work
before=$(moved)
bench --benchmarks=overwrite --use_existing_db --writes=50000 --seed=3
sync
echo $(($(moved) - before))
