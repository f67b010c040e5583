# The table of swap-demo.sh, from the counters of its runs.
def mean: add / length;
def percent: (. * 1000 | round) / 10 | if . > 0 then "+\(.)%" else "\(. + 0)%" end;
def spread(figure): map(figure) | if length > 1 then " ±\((max - min) / 2 / mean * 1000 | round / 10)%" else "" end;
def against($off; figure): ($off | map(figure) | mean) as $base | if $base == 0 then "none" else (map(figure) | mean) / $base - 1 | percent end;

"| program | drive | hints | written | GC copies | flash energy |", "|---|---|---|--:|--:|--:|",
([inputs | {name: (input_filename | split("/")[-1] | split(" ")), dropped: .hints.reads_of_dropped, work}
    | {name, dropped, written: .work.host.bytes_written, copies: .work.gc.copied_pages, energy: .work.energy.flash_j}]
    | (group_by(.name[:2])[] | map(select(.name[2] == "off")) as $off
        | ($off | "| \(.[0].name[0]) | `\(.[0].name[1])` | off | \(map(.written) | mean / 1048576 | round) MiB\(spread(.written)) | \(map(.copies) | mean | round) | \(map(.energy) | mean * 100 | round / 100) J\(spread(.energy)) |"),
        (("freed", "all") as $mode | map(select(.name[2] == $mode))
            | "| | | \($mode) | \(against($off; .written))\(spread(.written)) | \(against($off; .copies)) | \(against($off; .energy))\(spread(.energy)) |")),
    (("freed", "all") as $mode
        | [group_by(.name[:2])[] | (map(select(.name[2] == $mode).written) | mean) / (map(select(.name[2] == "off").written) | mean) - 1]
        | "\nWith `\($mode)` the guest writes \(mean | percent) on average, from \(min | percent) to \(max | percent)."),
    "\nReads of dropped pages: \(map(.dropped) | add).")
