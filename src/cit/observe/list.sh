# shellcheck shell=sh
# Lists the files under the given folders with md5sum and with wc, after "read PATH" for each that was read since the
# last listing. It says "times" if the file system notes reads at all, which ZFS on FreeBSD does not by default.
set -e
find "$@" -type f -atime -2 | while read -r path; do printf 'read %s\n' "$path"; done
find "$@" -type f -exec touch -a -t 200001010000 {} +
find "$@" -type f -size +0 -exec md5sum {} +
find "$@" -type f -size +0 -exec wc -c {} +
[ -z "$(find "$@" -type f -atime -2)" ] || echo times
find "$@" -type f -exec touch -a -t 200001010000 {} +
