#!/bin/sh
# dbuild: this launcher, and after it an archive of Deno and the program. It needs only a base system.
# shellcheck disable=SC3067 # test -O is in every sh that FreeBSD, Debian and BusyBox have

# Whether $1 is ours, and neither it nor the folder around it lets another user put something there.
is_private() {
	[ -d "$1" ] && [ ! -L "$1" ] && [ -O "$1" ] || return 1
	[ -z "$(LC_ALL=C find "$1" "$1/.." -prune \
		\( -perm -002 ! -perm -1000 -o ! -name .. \( -perm -020 -o -perm -002 \) \) 2>&1)" ]
}

# Covers all of the program. Of the runtime, which is too large to read at each start, it covers the size and the head.
checksum() (
	LC_ALL=C
	cd "$1" && { cksum app/*.js; head -c 4096 runtime; wc -c runtime lib/*; } | cksum
) 2>/dev/null

# A power cut can leave a file empty, and an empty program would exit 0.
is_whole() {
	[ -x "$1/runtime" ] && read -r recorded 2>/dev/null <"$1/complete" && [ "$recorded" = "$(checksum "$1")" ]
}

extract() {
	tail -c "+@OFFSET@" "$0" | { gzip -dc || : >"$1/damaged"; } | TAR_OPTIONS='' tar -xof - -C "$1" &&
		[ -f "$1/complete" ] && [ ! -e "$1/damaged" ] && checksum "$1" >"$1/complete"
}

# Unpacks into a new folder and then links the name to it, so that a second launcher sees all of it or none.
unpack() (
	old=$(readlink "$1")
	draft=$(mktemp -d "$1.XXXXXX" 2>&1) || { echo "dbuild: cannot unpack into ${1%/*}: $draft" >&2; exit 1; }
	trap 'rm -rf "$draft"; exit 1' HUP INT TERM
	umask 077
	is_whole "$1" || rm -rf "$1" ${old:+"${1%/*}/${old##*/}"}
	if ! complaint=$(extract "$draft" 2>&1); then
		echo "dbuild: cannot unpack into ${1%/*}: $(echo "$complaint" | grep . | head -n 1)" >&2
		rm -rf "$draft"
	elif ! ln -sn "${draft##*/}" "$1" 2>/dev/null; then
		rm -rf "$draft"
	fi
	is_whole "$1"
)

use_cache() {
	case $1 in /*) ;; *) return 1 ;; esac
	[ -d "$1" ] || (umask 077 && mkdir -p "$1") 2>/dev/null || return 1
	if ! is_private "$1"; then
		echo "dbuild: not using $1, which another user owns or can write to" >&2
		return 1
	fi
	dbuild_home=$1/@ID@
	is_whole "$dbuild_home" || unpack "$dbuild_home"
}

# Under sudo, HOME may still be another user's.
use_own() {
	{ [ -O "$1" ] || { [ ! -e "$1" ] && [ -O "${1%/*}" ]; }; } && use_cache "$1/dbuild-runtime"
}

# Sets a variable for Deno alone. The program puts the user's value back before it starts any child.
borrow() {
	eval "[ -z \"\${$1+set}\" ] || export \"DBUILD_LAUNCHER_SAVED_$1=\$$1\""
	export "$1=$2" "DBUILD_LAUNCHER_CHANGED=${DBUILD_LAUNCHER_CHANGED:+$DBUILD_LAUNCHER_CHANGED }$1"
}

if ! use_own "${XDG_CACHE_HOME:-${HOME:-/nonexistent}/.cache}" &&
	! use_cache "${TMPDIR:-/tmp}/dbuild-runtime-$(id -u)" && ! use_cache "/var/tmp/dbuild-runtime-$(id -u)"; then
	echo "dbuild: cannot unpack itself. If the file is whole, set XDG_CACHE_HOME to a folder of yours with 150 MB free" >&2
	exit 1
fi

# Another release removes a runtime that has not been used for a week.
echo 2>/dev/null >"$dbuild_home/used"
[ ! -d "$dbuild_home/lib" ] || borrow LD_LIBRARY_PATH "$dbuild_home/lib"
borrow DENO_DIR "$dbuild_home/deno"
borrow DENO_NO_UPDATE_CHECK 1
borrow DENO_NO_PACKAGE_JSON 1
borrow NODE_OPTIONS ''
export DBUILD_LAUNCHER="$0"
# Without this limit, V8 grows its space for new objects under a flood of log lines.
exec "$dbuild_home/runtime" run --allow-all --quiet --no-config --no-lock --no-npm --no-remote \
	--v8-flags=--max-semi-space-size=3 "$dbuild_home/app/main.js" "$@"
