#!/bin/bash
# Records which pages six programs use, under Valgrind, into traces/memory/. Each input is sized so that the program's
# footprint is near that of its counterpart in Table III of Li, Yang and Tseng.
# usage: record-memory.sh [NAME...]
set -euo pipefail
cd "$(dirname "$0")/.."
inputs=$(scripts/fetch-inputs.sh)
manual=$inputs/linux/Documentation
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p traces/memory

ln -s /usr/libexec/valgrind/{vgpreload_core-amd64-linux.so,default.supp} "$work"
# shellcheck disable=SC2046 # the flags are several words
gcc -O2 -fno-stack-protector -fno-builtin -fno-strict-aliasing -DVGA_amd64=1 -DVGO_linux=1 -DVGP_amd64_linux=1 \
    -static -nodefaultlibs -nostartfiles -u _start -Wl,-Ttext-segment="$(pkg-config --variable=valt_load_address valgrind)" \
    -o "$work/pages-amd64-linux" scripts/page-tracer/pages.c $(pkg-config --cflags --libs valgrind) -lgcc-sup-amd64-linux

# usage: record NAME COMMAND...
record() {
    VALGRIND_LIB=$work valgrind -q --tool=pages --log-file="$work/pages" "${@:2}" </dev/null >/dev/null
    grep '^[-0-9][0-9]*\( [0-9a-f]*\)\?$' "$work/pages" | zstd -19 -qfo "traces/memory/$1.zst"
    awk -v name="$1" '$1 != "-" { page += $1; if (page > last) last = page } END { printf "%s: %.1f MiB, %d lines\n", name, last / 256, NR }' "$work/pages"
}

[ $# -gt 0 ] || set -- document browser sheet compiler pictures player
for name; do
    case $name in
    document) record "$name" /usr/bin/python3 /usr/bin/rst2html --report=5 "$manual/virt/kvm/api.rst" ;;
    browser)
        cat "$manual"/process/[1-8].*.rst | rst2html --report=5 >"$work/page.html"
        for _ in $(seq 22); do cat "$work/page.html"; done >"$work/long.html"
        record "$name" w3m -dump "$work/long.html"
        ;;
    sheet)
        record "$name" sqlite3 :memory: "PRAGMA temp_store = MEMORY;
            CREATE TABLE cell AS SELECT value AS row, value * 7919 % 10007 AS a, value / 3.0 AS b, printf('%0200d', value) AS label FROM generate_series(1, 50000);
            SELECT sum(a), avg(b) FROM cell; UPDATE cell SET a = a + 1 WHERE row % 9 = 0; SELECT min(a), max(b) FROM cell;
            SELECT * FROM cell ORDER BY a; SELECT sum(a) FROM cell;"
        ;;
    compiler)
        printf '#include <%s>\n' map string vector >"$work/unit.cc"
        echo 'int main() { std::map<std::string, std::vector<int>> all; return all["a"].size(); }' >>"$work/unit.cc"
        g++ -E "$work/unit.cc" >"$work/unit.ii"
        record "$name" "$(g++ -print-prog-name=cc1plus)" -quiet -O1 -fpreprocessed "$work/unit.ii" -o /dev/null
        ;;
    pictures)
        ffmpeg -v error -f lavfi -i testsrc2=size=2272x1704 -frames:v 8 "$work/%d.jpg"
        record "$name" ffmpeg -v error -threads 1 -i "$work/%d.jpg" -filter_threads 1 -vf scale=1280:960,format=rgb24 -f null -
        ;;
    player)
        ffmpeg -v error -f lavfi -i anoisesrc=duration=240:seed=1 "$work/song.mp3"
        record "$name" ffmpeg -v error -threads 1 -i "$work/song.mp3" -f null -
        ;;
    *) echo "there is no program $name" >&2; exit 2 ;;
    esac
done
