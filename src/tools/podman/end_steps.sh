#!/bin/sh
# Runs on an engine's host. Kills the RUN steps that have MARK in their /etc/hosts, and prints "marked ID" or
# "other ID" for each working container that it can see in STORE. Arguments: MARK STORE ID...
set -u
mark=$1
store=$2
shift 2

has_mark() {
	[ -f "$1" ] && grep -qsF -e "$mark" "$1"
}

is_step() {
	# shellcheck disable=SC3013 # every sh that podman's systems have knows -ef
	! [ "$1" -ef / ] && has_mark "$1/etc/hosts"
}

if command -v jls >/dev/null; then
	jls jid path | while read -r jail root; do
		if is_step "$root"; then pkill -KILL -j "$jail"; fi
	done
else
	for process in /proc/[0-9]*; do
		if is_step "$process/root"; then kill -KILL "${process#/proc/}"; fi
	done
fi

for id; do
	if has_mark "$store/$id/userdata/buildah.json"; then
		echo "marked $id"
	elif [ -d "$store/$id/userdata" ]; then
		echo "other $id"
	fi
done
