#!/bin/sh
# Commits rows with a rollback journal. FULL does not sync the folder after it has deleted the journal, and EXTRA does.
# usage: sqlite.sh unsafe|safe|check
set -eu
workloads=$(dirname "$0")/../workloads
case $1 in
check) exec "$workloads/sqlite-acknowledged.sh" ;;
unsafe) SYNCHRONOUS=FULL COMMITS=20 exec "$workloads/sqlite-commit.sh" ;;
safe) SYNCHRONOUS=EXTRA COMMITS=20 exec "$workloads/sqlite-commit.sh" ;;
esac
