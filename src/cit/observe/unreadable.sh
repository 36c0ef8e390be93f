# shellcheck shell=sh
# Prints what the user $1 cannot read, in the root file system and in the folders that follow. A closed folder stands for
# all that it holds. A user who does not exist gets only what everybody may read.
user=${1%%:*}
uid=$(id -u "$user" 2>/dev/null) || uid=$user
case $uid in '' | *[!0-9]*) uid=65533 ;; esac
groups=$(id -G "$user" 2>/dev/null)
case $1 in *:*) groups=${1#*:} ;; esac
shift
may() {
	printf '( -perm -00%s -o -user %s -perm -%s00' "$1" "$uid" "$1"
	for group in $groups; do printf ' -o -group %s -perm -0%s0' "$group" "$1"; done
	echo ' )'
}
set -f
# shellcheck disable=SC2046 # the words of find's expression
find / "$@" -xdev \( -type d ! $(may 1) -print -prune \) -o \( -type f ! $(may 4) -print \) 2>/dev/null
echo listed
