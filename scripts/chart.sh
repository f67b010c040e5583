#!/bin/sh
# Prints a report's first chart of this title, as an SVG picture.
# usage: chart.sh REPORT TITLE
set -eu
awk -v title="$2" '
    /<svg/ { sub(/.*<svg/, "<svg"); chart = "" }
    { chart = chart $0 "\n" }
    $0 == title { is_found = 1 }
    is_found && /<\/svg>/ { printf "%s", chart; exit }
    END { if (!is_found) { print "there is no chart of the title " title >"/dev/stderr"; exit 1 } }' "$1"
