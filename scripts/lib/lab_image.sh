#!/bin/sh
# Inside the lab, as `lab-image NAME...`: builds localhost/lab-NAME from tests/images/NAME, unless it is there.
# The file `programs` in that folder names what to copy from Debian's packages; libraries come along.
# For a release that `scripts/setup` has installed, the image has only that release's files, to copy from.
# NAME-oldest is NAME with the oldest versions that Debian offers of some packages.
# LAB_IMAGES is a folder through which labs hand each other what they have built.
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

# Fills a build context with a release. Arguments: its folder, name, context.
add_release() {
	mkdir "$3/opt"
	cp -a "$1" "$3/opt/app"
	# PostgreSQL knows the folder into which it was installed.
	home=$3$(realpath "$ROOT/.tools/releases")
	mkdir -p "$home" && ln -s /opt/app "$home/$2"
	# The checkout may be under /tmp, and that folder must stay writable in the image.
	find "$3" -maxdepth 2 -type d -name tmp -exec chmod 1777 {} +
	ldd "$1"/bin/* 2>/dev/null | grep -o '[[:space:]]/lib[^ ]*' | sort -u | while read -r library; do
		install -D "$library" "$3$library"
	done
	printf 'FROM scratch\nCOPY . /\n' >"$3/Containerfile"
}

for name; do
	! podman image exists "localhost/lab-$name" || continue
	release=$LAB/tools/releases/$name
	[ -d "$release" ] || release=$LAB/tools/guide/$name
	archive=
	if [ ! -d "$release" ]; then
		parent=$(sed -n 's,^FROM localhost/lab-,,p' "$ROOT/tests/images/${name%-oldest}/Containerfile")
		[ "$parent" = base ] || "$0" "$parent"
		archive=${LAB_IMAGES:+$LAB_IMAGES/$LAB_TOOLS-$name.tar}
	fi
	if [ -f "$archive" ]; then
		podman load --quiet --input "$archive" >/dev/null
		continue
	fi
	context=$(mktemp -d)
	if [ -d "$release" ]; then
		add_release "$release" "$name" "$context"
	else
		case $name in *-oldest) sources='oldest-apps apps bench-apps' ;; *) sources='apps bench-apps' ;; esac
		cp -R "$ROOT/tests/images/${name%-oldest}/." "$context"
		while read -r path; do take "$path" "$context/debian"; done <"$context/programs"
	fi
	podman build --quiet --squash --network=none --tag "localhost/lab-$name" "$context" >/dev/null
	rm -rf "$context"
	if [ -n "$archive" ]; then
		draft=$(mktemp "$archive.XXXXXX")
		podman save --quiet --format=oci-archive --uncompressed "localhost/lab-$name" >"$draft"
		mv "$draft" "$archive"
	fi
done
