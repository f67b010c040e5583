# shellcheck shell=sh
# What the fetch scripts share: getting packages with apt, without root.

fail() {
    echo "$*" >&2
    exit 1
}

run_apt() {
    program=$1
    shift
    [ ! -e "$work/sources.list" ] || set -- -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=/dev/null "$@"
    [ -z "${architecture-}" ] || set -- -o APT::Architecture="$architecture" -o APT::Architectures::="$architecture" "$@"
    LC_ALL=C "$program" -o APT::Sandbox::User="$(id -un)" -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" \
        -o Dir::Cache::pkgcache=packages.bin -o Acquire::Languages=none "$@"
}

# Sets $target, and moves into a scratch folder beside it that goes when the script ends.
enter_scratch() {
    target=$(realpath -m "$1")
    work=$(mktemp -d "$target.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' HUP INT QUIT TERM
    cd "$work" || exit
    # The system's package lists may be missing or stale, and only root can renew them.
    mkdir -p lists/partial cache
    update_lists
}

update_lists() {
    if run_apt apt-get -qq -o APT::Update::Error-Mode=any update 2>update-errors; then
        : >update-errors
    fi
}

# From here on, packages come from these suites of the Debian mirror that the host uses. Fails on another distribution.
# They are for the host's processor, or for $architecture if that is set.
use_debian_suites() {
    # shellcheck disable=SC2016 # apt expands it
    mirror=$(architecture='' run_apt apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    [ -n "$mirror" ] || fail_to_find "package that is new enough, and no Debian mirror to take one from"
    for name in "$@"; do
        echo "deb [arch=${architecture:-amd64}] $mirror $name main"
    done >sources.list
    update_lists
}

fail_to_find() {
    [ ! -s update-errors ] || fail "apt cannot read its sources: $(head -n 1 update-errors)"
    fail "apt's sources have no $*"
}

is_offered() {
    run_apt apt-cache show "$1" 2>/dev/null | grep -q '^Filename: '
}

# Prints the first of the named packages that apt can download.
first_offered() {
    for wanted in "$@"; do
        if is_offered "$wanted"; then
            echo "$wanted"
            return
        fi
    done
    fail_to_find "package named $(echo "$*" | sed 's/ / or /g')"
}

# Prints the package, and the packages of one kernel version that it needs. Of alternatives it takes the first.
with_parts() {
    echo "$1"
    run_apt apt-cache show --no-all-versions "$1" 2>/dev/null | sed -n 's/^Depends: //p' | tr , '\n' | awk '{ print $1 }' |
        grep -E '^linux-.*[0-9]\.[0-9]' | while read -r part; do with_parts "$part"; done
}

# Prints all that `apt-get install` would put on an empty system for these arguments, each with its version.
with_all_dependencies() {
    : >nothing-installed
    run_apt apt-get -o Dir::State::Status="$work/nothing-installed" --simulate --no-install-recommends install "$@" >plan 2>errors ||
        fail "apt cannot work out what $* needs: $(head -n 1 errors)"
    sed -n 's/^Inst \([^ ]*\) (\([^ ]*\) .*/\1=\2/p' plan
}

# Unpacks the packages that stdin names into the folder `tree`.
unpack() {
    sort -u >parts
    # shellcheck disable=SC2046 # one word a package
    run_apt apt-get -qq download $(cat parts) 2>errors || fail "apt cannot download $(xargs <parts): $(head -n 1 errors)"
    for file in ./*.deb; do
        dpkg-deb -x "$file" tree 2>errors || fail "cannot unpack ${file#./} in $work: $(head -n 1 errors)"
    done
}

# Links in packages name installed paths.
relink_within() {
    find "$1" -type l -lname '/*' | while read -r link; do ln -sfnr "$1$(readlink "$link")" "$link"; done
}

# Writes a script that starts an unpacked program with the libraries that were unpacked beside it.
# usage: write_starter SCRIPT ROOT-FROM-THERE PROGRAM [ARGUMENTS [VARIABLES]]
write_starter() {
    cat >"$1" <<END
#!/bin/sh
script=\$(realpath "\$0")
root=\${script%/*}/$2
libraries=\$root/usr/lib/x86_64-linux-gnu
${5-} exec "\$libraries/ld-linux-x86-64.so.2" --library-path "\$libraries:\$libraries/ceph" "\$root/$3" ${4-} "\$@"
END
    chmod +x "$1"
}
