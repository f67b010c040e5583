#!/bin/sh
# Commits to a repository. Each commit that was acknowledged must be there, and the repository must be sound.
# usage: git.sh unsafe|safe|check
set -eu
cd "$VSSD_MOUNT"
export HOME=/tmp GIT_CONFIG_NOSYSTEM=1

if [ "$1" = check ]; then
    [ -s "$VSSD_ACKNOWLEDGED" ] || exit 0
    git fsck --full --no-dangling --no-progress
    [ "$(git rev-list --count HEAD)" -ge "$(wc -l <"$VSSD_ACKNOWLEDGED")" ]
    exit
fi

git init --quiet --initial-branch main --template= .
git config user.name test
git config user.email test@example.com
git config maintenance.auto false
[ "$1" = unsafe ] || git config core.fsync all
git commit --quiet --allow-empty --message first
sync
echo first
for number in 1 2 3 4; do
    seq "$number" 2000 >"file$number"
    git add "file$number"
    git commit --quiet --message "$number"
    # Git renames the branch's new file into place, and never syncs a folder.
    [ "$1" = unsafe ] || sync .git/objects/?? .git/refs/heads
    echo "$number"
done
