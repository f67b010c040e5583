#!/bin/sh
# Unpacks the headers of a Debian kernel into FOLDER, without root. Modules build against FOLDER/build.
# usage: fetch-headers.sh FOLDER RELEASE
set -eu

target=$1
release=$2
work=$(mktemp -d "$target.XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
cd "$work"

download() {
    parts=$(apt-cache "$@" depends "linux-headers-$release" | sed -n 's/^ *Depends: \(linux-\(headers\|kbuild\)-.*\)/\1/p')
    # shellcheck disable=SC2086 # one word a package
    apt-get "$@" -qq -o APT::Sandbox::User="$(id -un)" download "linux-headers-$release" $parts
}

if ! download 2>/dev/null; then
    mkdir -p lists/partial cache
    set -- -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache"
    apt-get "$@" -qq -o APT::Sandbox::User="$(id -un)" update
    download "$@"
fi

for package in *.deb; do dpkg-deb -x "$package" headers; done
ln -s "usr/src/linux-headers-$release" headers/build
# The makefile names the shared part by its installed path.
sed -i "s|^include /usr/src/|include $target/usr/src/|" headers/build/Makefile

rm -rf "$target"
mv headers "$target"
