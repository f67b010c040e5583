#!/bin/sh
# A Perl table that is mostly read: one visit in twenty changes its entry, and some entries are popular. Each visit checks.
# usage: lookups.sh [ENTRIES [VISITS]]
exec perl -e '
    my ($entries, $visits, @table) = @ARGV;
    sub visit {
        for (1 .. shift) {
            my $entry = int($entries * rand() ** 2);
            vec($table[$entry], 0, 32) == $entry or die "entry $entry is wrong";
            vec($table[$entry], 1, 32) = $_ if $_ % 20 == 0;
        }
    }
    srand 1;
    system "vssd-mark", "setup";
    $table[$_] = pack "Nx3996", $_ for 0 .. $entries - 1;
    visit $visits / 2;
    system "vssd-mark", "steady";
    visit $visits;
' "${1:-20000}" "${2:-100000}"
