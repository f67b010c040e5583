#!/bin/sh
# RocksDB's own benchmark overwrites random keys, with its tables and levels shrunk to suit a small drive.
set -eu
gcc -shared -fPIC -o /tmp/widen-hints.so "$(dirname "$0")/widen-hints.c"
bench() {
    LD_PRELOAD=/tmp/widen-hints.so db_bench --db="$VSSD_MOUNT/db" \
        --num=60000 --value_size=1000 --compression_type=none --seed=1 --batch_size=20 --bytes_per_sync=262144 \
        --write_buffer_size=2097152 --target_file_size_base=2097152 --max_bytes_for_level_base=8388608 \
        --level0_slowdown_writes_trigger=6 --level0_stop_writes_trigger=8 --soft_pending_compaction_bytes_limit=16777216 \
        --hard_pending_compaction_bytes_limit=25165824 "$@" >&2
}
bench --benchmarks=fillseq
vssd-mark work
bench --benchmarks=overwrite --use_existing_db --writes=120000
