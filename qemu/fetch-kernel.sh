#!/bin/sh
# Unpacks the distribution's kernel into FOLDER as boot/vmlinuz and lib/modules, without root.
# With a SUITE of Debian's, such as trixie-backports, it takes that one's kernel.
# usage: fetch-kernel.sh FOLDER [SUITE]
set -eu
# shellcheck source=qemu/packages.sh
command -v first_offered >/dev/null || . "$(dirname "$0")/packages.sh"

release_of() {
    with_parts "$1" | sed -n '2,$s/^linux-image-//p' | head -n 1
}

# Prints the first of the meta-packages whose kernel is new enough for the guest helper.
first_new_enough() {
    for meta in "$@"; do
        if release_of "$meta" | awk -F '[^0-9]' '$1 * 1000 + $2 >= 6012' | grep -q .; then
            echo "$meta"
            return
        fi
    done
    return 1
}

# Prints the meta-package, unless its kernel has no headers to build the guest helper with and a kernel like it does.
# Debian replaces the headers as soon as it has built a new kernel, and moves the meta-package only when that is signed.
with_headers() {
    release=$(release_of "$1")
    if [ -n "$release" ] && ! is_offered "linux-headers-$release"; then
        for other in $(run_apt apt-cache pkgnames "linux-headers-$(echo "$release" | cut -d . -f 1,2)." | cut -d - -f 3- | sort -rV); do
            # Without its digits, a release is its flavour.
            [ "$(echo "$other" | tr -d 0-9)" = "$(echo "$release" | tr -d 0-9)" ] || continue
            (first_offered "linux-image-$other" "linux-image-$other-unsigned") 2>/dev/null && return
        done
    fi
    echo "$1"
}

enter_scratch "$1"
[ $# -lt 2 ] || use_debian_suites "$2"
# Exact versions leave the archive, so a meta-package names the current one: Debian 12's newer kernel, any Debian's, or
# Ubuntu's. The cloud flavours will not do, since they lack 9p and F2FS.
current=$(first_offered linux-image-6.12-amd64 linux-image-amd64 linux-image-generic)
# Ubuntu's long-term releases keep their first kernel, and offer newer ones for hardware enablement.
newer=$(run_apt apt-cache pkgnames linux-image-generic-hwe- | grep -E 'hwe-[0-9.]+$' | sort -rV)
# shellcheck disable=SC2086 # one word a package
current=$(first_new_enough "$current" $newer || echo "$current")
with_parts "$(with_headers "$current")" | unpack

image=$(find tree -type f -name 'vmlinuz*' | head -n 1)
[ -n "$image" ] || fail "none of these packages holds a kernel: $(xargs <parts)"
mkdir -p kernel/boot kernel/lib/modules
mv "$image" kernel/boot/vmlinuz
for modules in tree/lib/modules tree/usr/lib/modules; do
    [ ! -d "$modules" ] || cp -al "$modules" kernel/lib
done

rm -rf "$target"
mv kernel "$target"
