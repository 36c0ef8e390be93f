#!/bin/sh
# Runs on an engine's host. Kills the RUN steps of the builds that have MARK, and prints "marked ID" or "other ID"
# for each working container that it can see in STORE. Arguments: MARK STORE ID...
set -u
marks=$1
store=$2
shift 2
mount_points=
IFS='
'

has_mark() {
	[ -f "$1" ] && grep -qsF -e "$marks" "$1"
}

# The marked file outlasts the working container, but a step with no network has none. Such a step is known by its root,
# or, where that is mounted in another namespace, by the container's id in .containerenv, which FreeBSD lacks.
# shellcheck disable=SC3013 # every sh that podman's systems have knows -ef
is_step() {
	if [ "$1" -ef / ]; then return 1; fi
	for mount_point in $mount_points; do
		if [ "$1" -ef "$mount_point" ]; then return 0; fi
	done
	has_mark "$1/etc/hosts" || has_mark "$1/etc/resolv.conf" || has_mark "$1/run/.containerenv"
}

# An empty jail keeps its mounts until ocijail deletes it, which older versions refuse while its process is dying.
# Arguments: its number, and its name, which is ocijail's id after any parent jail's name.
end_jail() {
	pkill -KILL -j "$1"
	for _ in 1 2 3; do
		if ocijail delete --force "${2##*.}" >&2; then return; fi
		sleep 1
	done
}

for id; do
	record=$store/$id/userdata/buildah.json
	if has_mark "$record"; then
		echo "marked $id"
		marks=$marks$IFS$id
		mount_points=$mount_points$IFS$(sed -n 's/.*"mountpoint":"\([^"]*\)".*/\1/p' "$record")
	elif [ -d "$store/$id/userdata" ]; then
		echo "other $id"
	fi
done

if command -v jls >/dev/null; then
	jls jid name path | while IFS=' ' read -r jail name root; do
		if is_step "$root"; then end_jail "$jail" "$name"; fi
	done
else
	for process in /proc/[0-9]*; do
		if is_step "$process/root"; then kill -KILL "${process#/proc/}"; fi
	done
fi
# A process may have ended by itself in the meantime.
exit 0
