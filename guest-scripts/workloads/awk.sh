#!/bin/sh
# Keeps the last record of each customer in an awk array. A few customers come often. Each old record is checked.
# usage: awk.sh [CUSTOMERS [RECORDS]]
exec gawk -v customers="${1:-50000}" -v records="${2:-50000}" '
    function take(count) {
        while (count-- > 0) {
            customer = int(customers * rand() ^ 3) * 7919 % customers
            if (substr(last[customer], 1, 10) + 0 != customer) { print "customer " customer " is wrong"; exit 1 }
            last[customer] = sprintf("%010d %d ", customer, count) padding
        }
    }
    BEGIN {
        srand(1)
        padding = sprintf("%1400s", "")
        system("vssd-mark setup")
        for (customer = 0; customer < customers; customer++) last[customer] = sprintf("%010d %d ", customer, 0) padding
        take(records / 2)
        system("vssd-mark steady")
        take(records)
    }'
