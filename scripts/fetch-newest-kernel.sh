#!/bin/sh
# Unpacks Debian's newest kernel into FOLDER, with its headers and the compiler that they need, without root.
# With FOLDER/bin first on the PATH, `vssd run --kernel FOLDER/boot/vmlinuz` builds the helper for it on an older system.
# usage: fetch-newest-kernel.sh FOLDER
set -eu
scripts=$(realpath "$(dirname "$0")/../qemu")
# shellcheck source=qemu/packages.sh
. "$scripts/packages.sh"

enter_scratch "$1"
"$scripts/fetch-kernel.sh" kernel trixie-backports
release=$(ls kernel/lib/modules)
use_debian_suites trixie trixie-backports
with_all_dependencies "linux-headers-$release" "linux-kbuild-${release%-*}" binutils make libc6-dev bash coreutils dash diffutils findutils grep mawk sed |
    grep -vE '^linux-(image|binary|modules)-' | unpack
ln -s dash tree/usr/bin/sh 2>/dev/null || true
ln -s mawk tree/usr/bin/awk
mv tree kernel/tools
ln -sfn "../../../tools/usr/src/linux-headers-$release" "kernel/lib/modules/$release/build"

# This make sees the unpacked system in the place of the host's.
mkdir kernel/bin
cat >kernel/bin/make <<'END'
#!/bin/sh
exec unshare --map-root-user --mount sh -c 'mount --bind "$0" /usr && PATH=/usr/bin exec make "$@"' "${0%/*}/../tools/usr" "$@"
END
chmod +x kernel/bin/make

rm -rf "$target"
mv kernel "$target"
