#!/bin/sh
# Unpacks an archive into the current folder, and says what that made.
set -eu
vssd-mark work
tar --no-same-owner -xf "$1"
vssd-mark setup
find . -type f -printf '%s\n' | awk '{ bytes += $1 } END { printf "files=%d\nfile_kib=%.1f\n", NR, bytes / NR / 1024 }'
echo "folders=$(find . -type d | wc -l)"
