#!/bin/sh
# Inside the lab, as `lab-image NAME...`: builds localhost/lab-NAME from tests/images/NAME, unless it is there.
# The file `programs` in that folder names what to copy from Debian's packages; libraries come along.
set -eu
APPS=$LAB/tools/apps

# Copies a file or folder from the unpacked packages, else from this machine. Arguments: path, destination root.
take() {
	from=$APPS$1
	[ -e "$from" ] || from=$1
	mkdir -p "$2${1%/*}"
	cp -RL "$from" "$2$1"
	if [ ! -f "$from" ] || [ ! -x "$from" ]; then return 0; fi
	LD_LIBRARY_PATH=$(find "$APPS/usr/lib" "$APPS/lib" -maxdepth 1 -name '*-linux-gnu' -printf '%p:' 2>/dev/null) ldd "$from" |
		grep -o '/[^ ]*' | while read -r library; do
		[ -e "$2${library#"$APPS"}" ] || install -D "$library" "$2${library#"$APPS"}"
	done
}

for name; do
	! podman image exists "localhost/lab-$name" || continue
	[ "$name" = s6 ] || "$0" s6
	context=$(mktemp -d)
	cp -R "$ROOT/tests/images/$name/." "$context"
	while read -r path; do take "$path" "$context/debian"; done <"$context/programs"
	podman build --quiet --squash --network=none --tag "localhost/lab-$name" "$context" >/dev/null
	rm -rf "$context"
done
