#!/bin/sh
# Fuzzes each of the named targets for FUZZ_SECONDS. What it learns and what it finds stay in target/fuzz.
# usage: fuzz.sh TARGET...
set -eu
cd "$(dirname "$0")/.."

command -v cargo-fuzz >/dev/null || cargo install --locked cargo-fuzz
mkdir -p target/fuzz/package
cp tests/fuzz/manifest.toml target/fuzz/package/Cargo.toml
# The same versions of the dependencies as the program has.
cp Cargo.lock target/fuzz/package/
# Sanitizers need a nightly compiler. Overflow checks and assertions are on.
cargo fuzz build --sanitizer none --debug-assertions --codegen-units 16 --fuzz-dir target/fuzz/package --target-dir target/fuzz
program=target/fuzz/$(rustc --print host-tuple)/release/parsers
for name in "$@"; do
    mkdir -p "target/fuzz/$name"
    TARGET=$name CORPUS=target/fuzz/$name "$program" -max_total_time="${FUZZ_SECONDS:-600}" -timeout=20 \
        -len_control=0 -dict=tests/fuzz/dictionary -artifact_prefix="target/fuzz/$name-" "target/fuzz/$name"
done
