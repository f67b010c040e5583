#!/bin/bash
# Makes the datacentre drives' profiles again from their published figures. Arguments pick drives.
set -eu
cd "$(dirname "$0")/.."
vssd=${VSSD:-target/release/vssd}

# Each is a name, its bytes, the erases that its blocks are assumed to last, the percent of those by which their wear
# may differ, and its title. That spread is measured for the 7450 MAX and the P5520.
while read -r name bytes endurance spread title; do
    [[ $# == 0 || " $* " == *" $name "* ]] || continue
    profile=crates/vssd-model/src/config/profiles/$name.toml
    "$vssd" calibrate crates/vssd-lab/src/validate/datacentre.csv --drive "$name" --capacity "$bytes" --title "$title" \
        --set buffer.protected=true --set "nand.endurance=$endurance" --set "gc.wear_spread_share=$spread" \
        --set known=levelling --set rated_for=jesd219 -o "$profile"
    # An image that was made with an earlier fit keeps its drive.
    sed -i 's/^validation = /fit = 2\n&/' "$profile"
done <<'DRIVES'
micron-7450-max 800166076416 10000 4 Micron 7450 MAX, 800 GB: a datacentre TLC drive with a large spare
micron-7450-pro 960197124096 7000 4 Micron 7450 PRO, 960 GB: the same drive with a small spare
samsung-pm9a3 960197124096 7000 2 Samsung PM9A3, 960 GB: a datacentre TLC drive with a small spare
solidigm-d7-p5520 1920383410176 7000 2 Solidigm D7-P5520, 1.92 TB: a datacentre TLC drive that keeps resting data apart
kioxia-cm7-r 3840755982336 7000 2 Kioxia CM7-R, 3.84 TB: a datacentre TLC drive on PCIe 5.0
wd-sn640 960197124096 7000 2 Western Digital SN640, 960 GB: an older datacentre TLC drive that keeps resting data apart
DRIVES
