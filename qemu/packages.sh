# shellcheck shell=sh
# What the fetch scripts share: getting kernel packages with apt, without root.

fail() {
    echo "$*" >&2
    exit 1
}

run_apt() {
    program=$1
    shift
    LC_ALL=C "$program" -o APT::Sandbox::User="$(id -un)" -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" \
        -o Dir::Cache::pkgcache=packages.bin -o Acquire::Languages=none "$@"
}

# Sets $target, and moves into a scratch folder beside it that goes when the script ends.
enter_scratch() {
    target=$(realpath -m "$1")
    work=$(mktemp -d "$target.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' INT TERM
    cd "$work" || exit
    # The system's package lists may be missing or stale, and only root can renew them.
    mkdir -p lists/partial cache
    if run_apt apt-get -qq -o APT::Update::Error-Mode=any update 2>update-errors; then
        : >update-errors
    fi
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
    [ ! -s update-errors ] || fail "apt cannot read its sources: $(head -n 1 update-errors)"
    fail "apt's sources have no package named $(echo "$*" | sed 's/ / or /g')"
}

# Prints the package, and the packages of one kernel version that it needs. Of alternatives it takes the first.
with_parts() {
    echo "$1"
    run_apt apt-cache show --no-all-versions "$1" 2>/dev/null | sed -n 's/^Depends: //p' | tr , '\n' | awk '{ print $1 }' |
        grep -E '^linux-.*[0-9]\.[0-9]' | while read -r part; do with_parts "$part"; done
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
