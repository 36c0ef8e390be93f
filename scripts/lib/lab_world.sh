# shellcheck shell=sh
# Process 1 of the lab: furnishes the fresh namespaces, runs the command, and takes everything down by ending.
set -eu

isolate() {
	ip link set lo up
	mount -t tmpfs tmpfs /run
	mount -t tmpfs tmpfs /dev/shm
	mkdir -p /var/lib/containers "$LAB/storage" "$LAB/etc" "$LAB/etc.work" "$LAB/home" "$LAB/networks"
	mkdir -m 1777 "$LAB/tmp"
	mount --bind "$LAB/storage" /var/lib/containers
	mount -t overlay overlay -o "lowerdir=/etc,upperdir=$LAB/etc,workdir=$LAB/etc.work" /etc
	rm -f /etc/hosts /etc/resolv.conf
	printf '127.0.0.1 localhost %s\n::1 localhost\n' "$(uname -n)" >/etc/hosts
	echo 'nameserver 127.0.0.1' >/etc/resolv.conf

	export DENO_DIR="${DENO_DIR:-$HOME/.cache/deno}"
	export HOME="$LAB/home" TMPDIR="$LAB/tmp"
	# ssh goes by the password file, not by HOME.
	sed -i "s|^\(root:.*:\)/root:|\1$HOME:|" /etc/passwd
	# The caller's credentials, proxies and CI system must not steer what runs in here.
	for name in $(env | sed -nE 's/^((GITHUB|GITLAB|DOCKERHUB|CONTAINERS?|XDG|CI)(_[A-Z_]+)?|[A-Za-z]+_(proxy|PROXY))=.*/\1/p'); do
		unset "$name"
	done
	unset DBUILD_REGISTRY REGISTRY_AUTH_FILE SSH_AUTH_SOCK GNUPGHOME
}

# crun refuses hybrid cgroups, and podman's default ulimits exceed the hard limit of many build hosts.
configure_podman() {
	export PODMAN_IGNORE_CGROUPSV1_WARNING=1
	cat >/etc/containers/containers.conf <<-END
		[containers]
		default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
		[engine]
		runtime = "runc"
		cgroup_manager = "cgroupfs"
		events_logger = "file"
		[network]
		network_backend = "netavark"
		firewall_driver = "iptables"
		default_rootless_network_cmd = "slirp4netns"
		network_config_dir = "$LAB/networks"
	END
}

# Arguments: name, address, user, password. The address is on the lab's loopback device.
start_registry() {
	ip address add "$2/32" dev lo
	mkdir -p "$LAB/$1"
	htpasswd -Bbn -C 4 "$3" "$4" >"$LAB/$1/htpasswd"
	cat >"$LAB/$1/config.yml" <<-END
		version: 0.1
		log: {level: error}
		storage: {filesystem: {rootdirectory: $LAB/$1/data}}
		http: {addr: "$2:443", secret: lab, tls: {certificate: $LAB/tls.crt, key: $LAB/tls.key}}
		auth: {htpasswd: {realm: lab, path: $LAB/$1/htpasswd}}
	END
	docker-registry serve "$LAB/$1/config.yml" >"$LAB/$1/access.log" 2>&1 &
}

start_registries() {
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=lab \
		-addext 'basicConstraints=CA:FALSE' -addext 'subjectAltName=DNS:ghcr.io,DNS:docker.io,DNS:registry-1.docker.io' \
		-keyout "$LAB/tls.key" -out "$LAB/tls.crt" 2>/dev/null
	for name in ghcr.io docker.io registry-1.docker.io; do
		mkdir -p "/etc/containers/certs.d/$name"
		cp "$LAB/tls.crt" "/etc/containers/certs.d/$name/ca.crt"
	done
	printf '10.99.0.2 ghcr.io\n10.99.0.3 docker.io registry-1.docker.io\n' >>/etc/hosts
	start_registry ghcr.io 10.99.0.2 lab-user lab-ghcr-token
	start_registry docker.io 10.99.0.3 lab-hub lab-hub-token
}

await_registries() {
	for name in ghcr.io docker.io; do
		curl -sS --retry 20 --retry-connrefused --retry-delay 1 --cacert "$LAB/tls.crt" -o /dev/null "https://$name/v2/"
	done
}

import_base_image() {
	rootfs=$LAB/rootfs
	mkdir -p "$rootfs/bin" "$rootfs/etc" "$rootfs/tmp"
	cp /bin/busybox "$rootfs/bin/"
	chroot "$rootfs" /bin/busybox --install -s /bin
	echo 'root:x:0:0::/:/bin/sh' >"$rootfs/etc/passwd"
	echo 'root:x:0:' >"$rootfs/etc/group"
	tar -C "$rootfs" -cf "$LAB/base.tar" .
	podman import --quiet --change 'ENV PATH=/bin' "$LAB/base.tar" localhost/lab-base:latest >/dev/null
}

isolate
configure_podman
start_registries
import_base_image
await_registries
# Not exec: process 1 has to reap the orphans that podman leaves.
"$@"
