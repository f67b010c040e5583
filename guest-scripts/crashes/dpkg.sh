#!/bin/sh
# Upgrades a package. Each of its files must be whole, in one version or the other, and dpkg must read its database.
# usage: dpkg.sh prepare FOLDER; then with $PREPARED set to it, dpkg.sh unsafe|safe|check
set -eu
files="1 2 3 4 5"

case $1 in
prepare)
    for version in 1 2; do
        tree=$2/tree$version
        mkdir -p "$tree/DEBIAN" "$tree/opt"
        printf 'Package: sample\nVersion: %s\nArchitecture: all\nMaintainer: none\nDescription: sample\n' $version >"$tree/DEBIAN/control"
        for file in $files; do seq "$version$file" 9000 >"$tree/opt/file$file"; done
        dpkg-deb --root-owner-group -Znone --build "$tree" "$2/$version.deb" >/dev/null
    done
    ;;
check)
    [ -s "$VSSD_ACKNOWLEDGED" ] || exit 0
    dpkg-query "--admindir=$VSSD_MOUNT/var/lib/dpkg" --show sample >/dev/null
    for file in $files; do
        name=opt/file$file
        cmp -s "$VSSD_MOUNT/$name" "$PREPARED/tree1/$name" || cmp "$VSSD_MOUNT/$name" "$PREPARED/tree2/$name"
    done
    ;;
*)
    mkdir -p "$VSSD_MOUNT/var/lib/dpkg/updates" "$VSSD_MOUNT/var/lib/dpkg/info"
    : >"$VSSD_MOUNT/var/lib/dpkg/status"
    # Container images put force-unsafe-io into dpkg's own settings.
    install() { dpkg "--root=$VSSD_MOUNT" --log=/dev/null --refuse-unsafe-io "$@" >/dev/null; }
    install --install "$PREPARED/1.deb"
    sync
    echo installed
    if [ "$1" = unsafe ]; then set -- --force-unsafe-io; else set --; fi
    install "$@" --install "$PREPARED/2.deb"
    ;;
esac
