#!/bin/sh
# Inside the lab, as `lab-image NAME...`: builds localhost/lab-NAME from tests/images/NAME, unless it is there.
# The file `programs` in that folder names what to copy from Debian's packages; libraries come along.
# For a release that `scripts/setup` has installed, the image has only that release's files, to copy from.
# NAME-oldest is NAME with the oldest versions that Debian offers of some packages.
set -eu

# Copies a file or folder from the first of $sources that has it, else from this machine. Arguments: path, destination root.
take() {
	from=$1
	libraries=
	for source in $sources; do
		[ "$from" != "$1" ] || [ ! -e "$LAB/tools/$source$1" ] || from=$LAB/tools/$source$1
		for folder in "$LAB/tools/$source"/usr/lib/*-linux-gnu "$LAB/tools/$source"/lib/*-linux-gnu; do
			libraries=$libraries$folder:
		done
	done
	mkdir -p "$2${1%/*}"
	cp -RL "$from" "$2$1"
	if [ ! -f "$from" ] || [ ! -x "$from" ]; then return 0; fi
	LD_LIBRARY_PATH=$libraries ldd "$from" | grep -o '/[^ ]*' | while read -r library; do
		copy=$2${library#"$LAB"/tools/*apps}
		[ -e "$copy" ] || install -D "$library" "$copy"
	done
}

for name; do
	! podman image exists "localhost/lab-$name" || continue
	context=$(mktemp -d)
	release=$LAB/tools/releases/$name
	[ -d "$release" ] || release=$LAB/tools/guide/$name
	if [ -d "$release" ]; then
		mkdir "$context/opt"
		cp -a "$release" "$context/opt/app"
		# PostgreSQL knows the folder into which it was installed.
		home=$context$(realpath "$ROOT/.tools/releases")
		mkdir -p "$home" && ln -s /opt/app "$home/$name"
		# The checkout may be under /tmp, and that folder must stay writable in the image.
		find "$context" -maxdepth 2 -type d -name tmp -exec chmod 1777 {} +
		ldd "$release"/bin/* 2>/dev/null | grep -o '[[:space:]]/lib[^ ]*' | sort -u | while read -r library; do
			install -D "$library" "$context$library"
		done
		printf 'FROM scratch\nCOPY . /\n' >"$context/Containerfile"
	else
		case $name in *-oldest) sources='oldest-apps apps bench-apps' ;; *) sources='apps bench-apps' ;; esac
		cp -R "$ROOT/tests/images/${name%-oldest}/." "$context"
		parent=$(sed -n 's,^FROM localhost/lab-,,p' "$context/Containerfile")
		[ "$parent" = base ] || "$0" "$parent"
		while read -r path; do take "$path" "$context/debian"; done <"$context/programs"
	fi
	podman build --quiet --squash --network=none --tag "localhost/lab-$name" "$context" >/dev/null
	rm -rf "$context"
done
