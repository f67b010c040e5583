#!/bin/bash
# Records the databases of `vssd league` from real guests, into traces/. Each overwrites its drive several times.
# usage: record-databases.sh [NAME...]
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/recording.sh
. scripts/recording.sh

[ $# -gt 0 ] || set -- sqlite-updates rocksdb postgresql
for name; do
    case $name in
    sqlite-updates) flags=(--size 96M --file-tags) ;;
    rocksdb) flags=(--size 160M --lifetime-hints) ;;
    postgresql) flags=(--size 160M --user nobody --file-tags) ;;
    *) echo "there is no database $name" >&2; exit 2 ;;
    esac
    record_work "$name" "$scripts/$name.sh" --prefill --fs ext4 "${flags[@]}"
done
