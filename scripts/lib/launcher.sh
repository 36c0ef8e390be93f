#!/bin/sh
# dbuild: this launcher, and after it an archive of Deno and the program. It needs only a base system.
# shellcheck disable=SC3067 # test -O is in every sh that FreeBSD, Debian and BusyBox have

# Whether $1 is ours, and neither it nor the folder around it lets another user put something there.
is_private() {
	[ -d "$1" ] && [ ! -L "$1" ] && [ -O "$1" ] || return 1
	[ -z "$(LC_ALL=C find "$1" "$1/.." -prune \
		\( -perm -002 ! -perm -1000 -o ! -name .. \( -perm -020 -o -perm -002 \) \) 2>&1)" ]
}

is_whole() {
	[ -x "$1/runtime" ] && [ -f "$1/complete" ]
}

# Unpacks into a new folder and then links the name to it, so that a second launcher sees all of it or none.
unpack() (
	draft=$(mktemp -d "$1.XXXXXX" 2>/dev/null) || exit 1
	trap 'rm -rf "$draft"; exit 1' HUP INT TERM
	umask 077
	# A cleaner of old files may have taken the folder, or part of it, and left the link.
	is_whole "$1" || rm -f "$1"
	# Only GNU tar reads this. Linux caches a file that is written in large blocks in large pieces, which map faster.
	export TAR_OPTIONS=--blocking-factor=2048
	{ tail -c "+@OFFSET@" "$0" | gzip -dc | tar -xof - -C "$draft" && is_whole "$draft" &&
		ln -sn "${draft##*/}" "$1" 2>/dev/null; } || rm -rf "$draft"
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

[ ! -d "$dbuild_home/lib" ] || borrow LD_LIBRARY_PATH "$dbuild_home/lib"
borrow DENO_DIR "$dbuild_home/app/deno"
borrow DENO_NO_UPDATE_CHECK 1
borrow DENO_NO_PACKAGE_JSON 1
borrow NODE_OPTIONS ''
export DBUILD_LAUNCHER="$0"
# Deno's code cache keeps only what is compiled when a file loads, so --no-lazy compiles every function then.
# New objects get a fixed 3 MB, which is enough to start without a garbage collection. V8 would begin with less, and
# grow the space under a flood of log lines.
# Most functions run only a few times, so V8 waits longer than its usual 8 calls before it prepares to optimise one.
exec "$dbuild_home/runtime" run --allow-all --quiet --no-config --no-lock --no-npm --no-remote \
	--v8-flags=--no-lazy,--min-semi-space-size=3,--max-semi-space-size=3,--invocation-count-for-feedback-allocation=100 \
	"$dbuild_home/app/main.js" "$@"
