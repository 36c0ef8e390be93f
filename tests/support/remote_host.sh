#!/bin/sh
# A second podman host inside the lab, with its own network, processes and store. It runs until it is killed.
# Usage: remote_host.sh NUMBER. Its socket is $LAB/hostNUMBER/podman.sock, and its sshd is at 10.98.NUMBER.2.
set -eu
number=$1
dir=$LAB/host$number

if [ $$ != 1 ]; then
	mkdir -p "$dir/storage" "$dir/networks" "$dir/tmp"
	ip netns add "host$number"
	ip link add "to$number" type veth peer name eth0 netns "host$number"
	ip address add "10.98.$number.1/24" dev "to$number"
	ip link set "to$number" up
	exec nsenter "--net=/run/netns/host$number" unshare --mount --pid --fork --kill-child --mount-proc "$0" \
		"$number" "$(podman info --format '{{.Store.GraphDriverName}}')"
fi

ip link set lo up
ip address add "10.98.$number.2/24" dev eth0
ip link set eth0 up
ip route add 10.99.0.0/24 via "10.98.$number.1"
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
printf '[storage]\ndriver = "%s"\ngraphroot = "%s"\nrunroot = "/run/storage"\n' "$2" "$dir/storage" >"$dir/storage.conf"
mount -t tmpfs tmpfs /var/lib/containers
mount --bind "$dir/networks" "$LAB/networks"
sed "s|^\[network\]|&\ndefault_subnet = \"10.97.$number.0/24\"|" /etc/containers/containers.conf >"$dir/containers.conf"
export CONTAINERS_CONF="$dir/containers.conf" CONTAINERS_STORAGE_CONF="$dir/storage.conf" TMPDIR="$dir/tmp"

mkdir /run/sshd
/usr/sbin/sshd -f /dev/null -h "$LAB/ssh_key" -o "AuthorizedKeysFile=$LAB/ssh_key.pub" -o StrictModes=no -o PidFile=none \
	-o "ListenAddress=10.98.$number.2" -o MaxStartups=100
podman import --quiet --change 'ENV PATH=/bin' "$LAB/base.tar" localhost/lab-base:latest >/dev/null
podman system service --time=0 "unix://$dir/podman.sock"
