#!/bin/sh
# Packs the seven crates as for a registry, installs vssd from those packages alone, and boots a guest outside the checkout.
set -eu
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/target}"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

rm -rf "$CARGO_TARGET_DIR/package"
cargo package --locked --workspace --no-verify --allow-dirty
set --
for package in "$CARGO_TARGET_DIR"/package/vssd-*.crate; do
    name=$(basename "${package%-*}")
    mkdir "$work/$name"
    tar -xf "$package" -C "$work/$name" --strip-components 1
    [ "$name" = vssd ] || set -- "$@" --config "patch.crates-io.$name.path='$work/$name'"
done

cd "$work"
# With the patches in place of the registry, `--locked` would be refused. This keeps the lock file's other versions.
cargo update --manifest-path vssd/Cargo.toml --workspace "$@"
cargo install --locked --path vssd --root installed "$@"
rm -rf vssd vssd-*
installed/bin/vssd league postmark
# shellcheck disable=SC2016 # the guest expands it
installed/bin/vssd run --timeout 5min --size 64M --fs ext4 --by-file -- sh -c 'seq 9999 >$VSSD_MOUNT/numbers' </dev/null
