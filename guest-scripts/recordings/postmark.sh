#!/bin/sh
# Postmark in the current folder, with its default file sizes.
# usage: postmark.sh FILES TRANSACTIONS
set -eu
vssd-mark work
printf 'set number %s\nset subdirectories 100\nset transactions %s\nrun\nquit\n' "$1" "$2" | postmark >&2
