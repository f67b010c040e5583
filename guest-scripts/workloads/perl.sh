#!/bin/sh
# Keeps a Perl hash that is larger than memory, replaces and reads random entries, and checks each that it reads.
# usage: perl.sh [KEYS [VISITS]]
exec perl -e '
    my ($keys, $visits, %table) = @ARGV;
    sub visit {
        for (1 .. shift) {
            my $key = int rand $keys;
            substr($table{$key}, -9) == $key or die "entry $key is wrong";
            $table{$key} = sprintf "%02000d", $key if $_ % 3 == 0;
        }
    }
    $| = 1;
    srand 1;
    system "vssd-mark", "setup";
    $table{$_} = sprintf "%02000d", $_ for 0 .. $keys - 1;
    visit $visits / 2;
    system "vssd-mark", "steady";
    visit $visits;
' "${1:-40000}" "${2:-30000}"
