#!/bin/sh
# Fetches the files that the recorded workloads work on, from Debian's packages, and prints their folder.
set -eu
cd "$(dirname "$0")/.."
inputs=$PWD/target/inputs
if [ ! -e "$inputs/whole" ]; then
    rm -rf "$inputs"
    mkdir -p "$inputs/office"
    cd "$inputs"
    apt-get download linux-source-6.1 newlib-source libreoffice-core libreoffice-common libreoffice-writer libreoffice-calc libreoffice-impress >&2
    for package in libreoffice-*.deb; do dpkg-deb -x "$package" office; done
    find office -type l -delete
    tar --sort=name -cf office.tar office
    dpkg-deb -x newlib-source_*.deb .
    xz -dc usr/src/newlib/newlib-*.tar.xz >newlib.tar
    dpkg-deb -x linux-source-6.1_*.deb .
    # Linux has grown fourfold since 2.6.21. Without these parts it has about as many files as it had then.
    tar -xf usr/src/linux-source-6.1.tar.xz --anchored --exclude='*/drivers' --exclude='*/arch' --exclude='*/tools' \
        --exclude='*/Documentation/devicetree' --no-wildcards-match-slash
    mv linux-source-6.1 linux
    tar --sort=name -cf linux.tar linux
    rm -r office usr ./*.deb
    touch whole
fi
echo "$inputs"
