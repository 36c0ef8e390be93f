# shellcheck shell=sh
# Sourced by every script: finds the checkout and puts the pinned tools first on PATH.

ROOT=$(cd "$(dirname "$0")/.." && pwd)
TOOLS=$ROOT/.tools
PATH=$TOOLS/bin:$PATH:/usr/sbin:/sbin
export PATH DENO_NO_UPDATE_CHECK=1

say() { printf '%s\n' "$*" >&2; }
die() { say "error: $*"; exit 1; }
have() { command -v "$1" >/dev/null 2>&1; }

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"
	elif have sudo; then sudo "$@"
	elif have doas; then doas "$@"
	else die "'$1' needs root, and neither sudo nor doas is installed"
	fi
}
