#!/bin/bash
# Sorts shuffled numbers in one buffer that is larger than memory, and checks the result.
# usage: sort.sh [LINES]
set -euo pipefail
lines=${1:-1500000}

# The multiplier is a prime, so this is every number below the count once.
shuffled() {
    awk -v lines="$lines" 'BEGIN { for (i = 0; i < lines; i++) printf "%d\n", 1000000000 + i * 15485863 % lines }'
}

shuffled | LC_ALL=C sort --parallel=1 --buffer-size=120M | cmp - <(seq 1000000000 $((1000000000 + lines - 1)))
echo "sort: all $lines lines are in order"
