#!/bin/sh
# Compiles the first 12 of Linux's user-space headers, each as a unit of its own, and archives the objects.
set -eu
cd "$VSSD_MOUNT"
find /usr/include/linux -maxdepth 1 -name '*.h' | sort | head -n 12 | while read -r header; do
    # A few of them do not compile alone.
    gcc -c -g3 -w -save-temps -fno-eliminate-unused-debug-types -x c "$header" -o "$(basename "$header" .h).o" 2>/dev/null || true
done
ar rcs all.a ./*.o
