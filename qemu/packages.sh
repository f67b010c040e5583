# shellcheck shell=sh
# What the fetch scripts share: getting kernel packages with apt, without root.

fail() {
    echo "$*" >&2
    exit 1
}

# Sets $target, and moves into a scratch folder beside it that goes when the script ends.
enter_scratch() {
    target=$(realpath -m "$1")
    work=$(mktemp -d "$target.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' INT TERM
    cd "$work" || exit
    own_lists=
}

run_apt() {
    program=$1
    shift
    [ -z "$own_lists" ] || set -- -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" "$@"
    LC_ALL=C "$program" -o APT::Sandbox::User="$(id -un)" "$@"
}

# Prints the package, and the packages of one kernel version that it needs. Of alternatives it takes the first.
with_parts() {
    echo "$1"
    run_apt apt-cache show --no-all-versions "$1" | sed -n 's/^Depends: //p' | tr , '\n' | awk '{ print $1 }' |
        grep -E '^linux-.*[0-9]\.[0-9]' | while read -r part; do with_parts "$part"; done
}

# Downloads the first of the named packages that apt knows. Returns 2 if it knows none.
download_first() {
    for wanted in "$@"; do
        if run_apt apt-cache show "$wanted" 2>/dev/null | grep -q '^Filename: '; then
            with_parts "$wanted" | sort -u >parts
            # shellcheck disable=SC2046 # one word a package
            run_apt apt-get -qq download $(cat parts) || return 1
            return 0
        fi
    done
    return 2
}

# Unpacks that package and its parts into the folder `tree`.
unpack_first() {
    if ! download_first "$@" 2>/dev/null; then
        # The system's package lists may be missing or stale, and only root can renew them.
        rm -f ./*.deb
        mkdir -p lists/partial cache
        own_lists=yes
        run_apt apt-get -qq -o APT::Update::Error-Mode=any update 2>update-errors && : >update-errors
        download_first "$@" 2>errors || case $? in
        1) fail "apt cannot download $(xargs <parts): $(head -n 1 errors)" ;;
        *) if [ -s update-errors ]; then
            fail "apt cannot read its sources: $(head -n 1 update-errors)"
        else
            fail "apt's sources have no package named $(echo "$*" | sed 's/ / or /g')"
        fi ;;
        esac
    fi
    for package in ./*.deb; do
        dpkg-deb -x "$package" tree 2>errors || fail "cannot unpack ${package#./} in $work: $(head -n 1 errors)"
    done
}
