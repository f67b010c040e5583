#!/bin/sh
# Raises the balance of some accounts in each round, with a checkpoint after every other round. All the accounts must
# be there, and the sum must be that of a round no earlier than the last one that was acknowledged.
# usage: postgresql.sh prepare FOLDER; then with $PREPARED set to it, postgresql.sh unsafe|safe|check
# The cluster is $PREPARED/cluster, for --on-disk. PostgreSQL does not run as root.
set -eu
for folder in /usr/lib/postgresql/*/bin; do PATH=$folder:$PATH; done
export PGDATA="${2:-$PREPARED}/cluster" PGHOST=/tmp LC_ALL=C
alone() { postgres --single -F -c log_min_messages=warning -c log_checkpoints=off -c exit_on_error=on postgres; }

case $1 in
prepare)
    initdb --no-sync --auth trust --wal-segsize 1 >/dev/null
    printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '/tmp'" "shared_buffers = 8MB" "autovacuum = off" >>"$PGDATA/postgresql.conf"
    echo "CREATE TABLE account AS SELECT id, 0 AS balance FROM generate_series(1, 2000) id;" | alone >/dev/null
    ;;
check)
    # The server that the cut has ended would otherwise be taken for some process of this guest.
    rm -f "$PGDATA/postmaster.pid"
    rounds=$(wc -l <"$VSSD_ACKNOWLEDGED")
    found=$(echo "SELECT count(*) || ' ' || count(DISTINCT id) || ' ' || sum(balance) AS found FROM account;" | alone |
        sed -n 's/.*found = "\([^"]*\)".*/\1/p')
    sum=${found#2000 2000 }
    [ "$sum" != "$found" ] && [ $((sum % 500)) = 0 ] && [ $((sum / 500)) -ge "$rounds" ] && exit
    echo "$rounds rounds were acknowledged; the rows, the accounts and the sum are: ${found:-not readable}" >&2
    exit 1
    ;;
*)
    if [ "$1" = unsafe ]; then pages=off; else pages=on; fi
    pg_ctl start --silent --log /tmp/postgresql.log --options "-c full_page_writes=$pages"
    for round in 1 2 3 4 5 6; do
        echo "UPDATE account SET balance = balance + 1 WHERE id % 4 = $round % 4;"
        printf '\\echo %s\n' "$round"
        [ $((round % 2)) = 1 ] || echo "CHECKPOINT;"
    done | psql --quiet --no-psqlrc --set ON_ERROR_STOP=1 postgres
    pg_ctl stop --silent
    ;;
esac
