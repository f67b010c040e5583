#!/bin/sh
# Runs a command once to reach a steady state, and once more to be measured.
set -eu
vssd-mark setup
"$@"
vssd-mark steady
"$@"
