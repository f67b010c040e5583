#!/bin/sh
# Builds vssd for each of the named processors, as one static program, and packs it into target/dist.
# usage: dist.sh x86_64|aarch64...
set -eu
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/target}"
version=$(cargo pkgid vssd | sed 's/.*[#@]//')

# Prints the folder of a cargo that can build for the target. Where rustup cannot add it, conda-forge has one.
toolchain_for() {
    fetched=${XDG_CACHE_HOME:-$HOME/.cache}/vssd-rust-$1
    if [ -d "$(rustc --print target-libdir --target "$1")" ] || { [ ! -d "$fetched" ] && rustup target add "$1" >&2; }; then
        dirname "$(command -v cargo)"
    elif [ -d "$fetched" ] || micromamba create --yes --quiet --prefix "$fetched" --channel conda-forge rust "rust-std-$1" >&2; then
        echo "$fetched/bin"
    else
        echo "there is no Rust for $1; install rustup or micromamba" >&2
        return 1
    fi
}

for processor in "$@"; do
    target=$processor-unknown-linux-gnu
    if [ "$processor" != "$(uname -m)" ]; then
        debian_name=$(echo "$processor" | sed 's/aarch64/arm64/; s/x86_64/amd64/')
        scripts/install-packages.sh "gcc-$(echo "$processor" | tr _ -)-linux-gnu" "libc6-dev-$debian_name-cross"
    fi
    tools=$(toolchain_for "$target")
    PATH=$tools:$PATH cargo build --release --locked --bin vssd --target "$target" \
        --config "target.$target.linker='$processor-linux-gnu-gcc'" \
        --config "target.$target.rustflags=['-Ctarget-feature=+crt-static', '-Cstrip=symbols']"

    name=vssd-$version-$processor-linux
    folder=$CARGO_TARGET_DIR/dist/$name
    rm -rf "$folder"
    mkdir -p "$folder"
    cp -r "$CARGO_TARGET_DIR/$target/release/vssd" README.md CHANGELOG.md LICENSE docs "$folder"
    # The program carries the guest helper's source, which has this licence.
    cp guest-scripts/helper/COPYING "$folder/COPYING.helper"
    tar -czf "$folder.tar.gz" -C "$folder/.." --owner 0 --group 0 "$name"
    echo "$folder.tar.gz"
done
