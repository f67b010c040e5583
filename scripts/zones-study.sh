#!/bin/sh
# The study of docs/learning/zones-and-fdp.md: RocksDB on F2FS, on the same flash as three kinds of drive.
set -eu
cd "$(dirname "$0")/.."
results=target/zones-study
mkdir -p "$results"

# Each has 160 erase units of 4 MiB. The zoned drive needs less of them as its spare, and shows the rest.
flash="--set nand.erase_unit=superblock --set nand.pages_per_block=256"
ordinary="--size 560M --set nand.spare=14.2"
run() {
    name=$1
    shift
    # shellcheck disable=SC2086 # several flags
    "${VSSD:-target/release/vssd}" run $flash --interface nvme --clock virtual --timeout 1h --fs f2fs --by-file "$@" \
        --stats "$results/$name.json" -- guest-scripts/workloads/rocksdb-on-f2fs.sh </dev/null >"$results/$name.moved" 2>"$results/$name.log" ||
        { echo "the $name run failed; see $results/$name.log" >&2 && exit 1; }
}

# shellcheck disable=SC2086 # several flags
(
    run conventional $ordinary
    run zoned --zoned --size 596M --set nand.spare=7.3
) &
# shellcheck disable=SC2086 # several flags
run fdp --fdp $ordinary
# shellcheck disable=SC2086 # several flags
run fdp-in-sections --fdp $ordinary --mkfs-options "-s 2" --mount-options mode=lfs
wait $!

echo "| drive | flash, MiB | RocksDB wrote | F2FS's cleaning moved | reached the drive | the drive's GC copied | programmed | over what RocksDB wrote |"
echo "|---|--:|--:|--:|--:|--:|--:|--:|"
for name in conventional fdp fdp-in-sections zoned; do
    jq -r --arg name "$name" --argjson moved "$(cat "$results/$name.moved")" '
        .flash.blocks as $blocks | .phases[] | select(.name == "work") | ([.files[].bytes_from_programs] | add) as $wrote
        | [$wrote, $moved * 4096, .host.bytes_written, .gc.copied_pages * 4096, .bytes_programmed] as $bytes
        | "| \($name) | \($blocks) | \($bytes | map(. / 1048576 | round) | join(" | ")) | \(.bytes_programmed / $wrote * 100 | round / 100) |"
    ' "$results/$name.json"
done
