#!/bin/sh
# Postmark with its default file sizes.
# usage: postmark.sh FILES TRANSACTIONS [MOUNT-OPTION]
set -eu
mount -o "remount,${3:-async}" "$VSSD_MOUNT"
printf 'set location %s\nset number %s\nset transactions %s\nrun\nquit\n' "$VSSD_MOUNT" "$1" "$2" | postmark
