#!/bin/sh
# PostgreSQL under pgbench, with its log and buffers shrunk to suit a small drive.
set -eu
PATH=$PATH:$(echo /usr/lib/postgresql/*/bin)
export PGDATA="$VSSD_MOUNT/data" PGHOST=/tmp
cd "$VSSD_MOUNT"
initdb --no-sync --wal-segsize=2 >&2
pg_ctl start -w -l /tmp/log -o "-k /tmp -h '' -c shared_buffers=16MB -c min_wal_size=8MB -c max_wal_size=16MB -c synchronous_commit=off" >&2
pgbench -iq -s 4 postgres >&2
vssd-mark work
pgbench -n -M prepared -t 25000 --random-seed=1 postgres >&2
pg_ctl stop >&2
