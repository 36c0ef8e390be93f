# shellcheck shell=sh
# Prints what none of the users $1 can read in the folders from $3 on. A closed folder stands for all that it holds.
# With a uid in $2, it prints the folders of that owner in which none of them can write instead.
users=$1 owner=$2
shift 2
command -v find >/dev/null || exit 1
set -f
may() {
	printf '( -perm -00%s' "$1"
	for account in $users; do
		user=${account%%:*}
		uid=$(id -u "$user" 2>/dev/null) || uid=$user
		groups=$(id -G "$user" 2>/dev/null)
		case $account in *:*) groups=${account#*:} ;; esac
		case $uid in '' | *[!0-9]*) ;; *) printf ' -o -user %s -perm -%s00' "$uid" "$1" ;; esac
		for group in $groups; do printf ' -o -group %s -perm -0%s0' "$group" "$1"; done
	done
	echo ' )'
}
if [ -n "$owner" ]; then
	# shellcheck disable=SC2046 # the words of find's expression
	find "$@" -xdev -type d -user "$owner" ! $(may 2) -print 2>/dev/null
else
	# shellcheck disable=SC2046
	find "$@" -xdev \( -type d ! $(may 1) -print -prune \) -o \( -type f ! $(may 4) -print \) 2>/dev/null
fi
echo listed
