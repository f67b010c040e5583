#!/bin/sh
# A Perl table that is mostly read: one visit in twenty changes its entry, and some entries are popular. Each visit checks.
# usage: lookups.sh [ENTRIES [VISITS]]
exec perl -e '
    my ($entries, $visits) = @ARGV;
    my ($table, $size) = ("", 1024);
    sub visit {
        for (1 .. shift) {
            my $entry = int($entries * rand() ** 2);
            vec($table, $entry * $size / 4, 32) == $entry + 1 or die "entry $entry is wrong";
            vec($table, $entry * $size / 4 + 1, 32) = $_ if $_ % 20 == 0;
        }
    }
    srand 1;
    system "vssd-mark", "setup";
    vec($table, $entries * $size - 1, 8) = 0;
    vec($table, $_ * $size / 4, 32) = $_ + 1 for 0 .. $entries - 1;
    visit $visits / 2;
    system "vssd-mark", "steady";
    visit $visits;
' "${1:-80000}" "${2:-100000}"
