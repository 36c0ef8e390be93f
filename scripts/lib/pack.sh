#!/bin/sh
# Joins the launcher, a runtime with the libraries that it needs beyond the base system, and an app into one file.
# Usage: pack.sh RUNTIME APP_DIR OUTPUT
set -eu

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir "$stage/tree"
cp -L "$1" "$stage/tree/runtime"
cp -R "$2" "$stage/tree/app"

ldd "$1" >"$stage/ldd"
if grep 'not found' "$stage/ldd" >&2; then
	echo "error: $1 needs libraries that are not installed" >&2
	exit 1
fi
sed -n 's/^[[:space:]]*\([^ ]*\) => \(\/.*\) (0x.*/\1 \2/p' "$stage/ldd" | while read -r name path; do
	case $path in
	# FreeBSD 14 has libutil.so.9 and 15 has libutil.so.10. Version 1 is a part of Linux's C library.
	*/libutil.so.[2-9] | */libutil.so.[1-9][0-9]) ;;
	/lib/* | /lib64/* | /usr/lib/* | /usr/lib64/*) continue ;;
	esac
	mkdir -p "$stage/tree/lib"
	cp -L "$path" "$stage/tree/lib/$name"
done

# "complete" comes last, so that the launcher can tell a file that was cut short.
: >"$stage/tree/complete"
chmod -R go-w "$stage/tree"
# shellcheck disable=SC2046 # "lib" or nothing
(cd "$stage/tree" && tar -cf "$stage/archive" runtime app $([ ! -d lib ] || echo lib) complete)
gzip -n "$stage/archive"
id=$({ sha256sum "$stage/archive.gz" 2>/dev/null || sha256 -q "$stage/archive.gz"; } | cut -c 1-16)

# The offset has as many digits as its placeholder has letters, so filling it in does not move the archive.
sed "s/@ID@/$id/g" "$(dirname "$0")/launcher.sh" >"$stage/launcher"
offset=$(($(wc -c <"$stage/launcher") + 1))
sed "s/\"+@OFFSET@\"/$(printf '%-11s' "+$offset")/" "$stage/launcher" | cat - "$stage/archive.gz" >"$3"
chmod 755 "$3"
