# shellcheck shell=sh
# Process 1 of the lab: furnishes the fresh namespaces, runs the command, and takes everything down by ending.
set -eu

REGISTRY_NAMES='ghcr.io docker.io registry-1.docker.io index.docker.io quay.io'

isolate() {
	ip link set lo up
	[ -z "${LAB_THRIFTY:-}" ] || mount -t tmpfs -o mode=755,huge=within_size tmpfs "$LAB"
	mount -t tmpfs tmpfs /run
	mount -t tmpfs tmpfs /dev/shm
	mkdir -p /var/lib/containers "$LAB/storage" "$LAB/etc" "$LAB/etc.work" "$LAB/home" "$LAB/networks"
	mkdir -m 1777 "$LAB/tmp"
	mount --bind "$LAB/storage" /var/lib/containers
	mount -t overlay overlay -o "lowerdir=/etc,upperdir=$LAB/etc,workdir=$LAB/etc.work" /etc
	# dbuild's global file is the lab's own, and at first there is none.
	mkdir -p /usr/local/etc "$LAB/local-etc"
	mount --bind "$LAB/local-etc" /usr/local/etc
	rm -f /etc/hosts /etc/resolv.conf
	printf '127.0.0.1 localhost %s\n::1 localhost\n' "$(uname -n)" >/etc/hosts
	echo 'nameserver 127.0.0.1' >/etc/resolv.conf

	export DENO_DIR="${DENO_DIR:-$HOME/.cache/deno}"
	export HOME="$LAB/home" TMPDIR="$LAB/tmp"
	[ -z "${LAB_CACHE:-}" ] || cp -R "$LAB_CACHE" "$HOME/.cache"
	# ssh goes by the password file, not by HOME.
	sed -i "s|^\(root:.*:\)/root:|\1$HOME:|" /etc/passwd
	# The caller's credentials, proxies and CI system must not steer what runs in here.
	for name in $(env | sed -nE 's/^((GITHUB|GITLAB|DOCKERHUB|CONTAINERS?|XDG|CI)(_[A-Z_]+)?|[A-Za-z]+_(proxy|PROXY))=.*/\1/p'); do
		unset "$name"
	done
	unset PREFIX DBUILD_REGISTRY DBUILD_VULNDB REGISTRY_AUTH_FILE SSH_AUTH_SOCK GNUPGHOME
}

# Puts the faults of ocijail and of FreeBSD's conmon in front of the real programs.
add_freebsd_faults() {
	mv "$LAB/local-bin/podman" "$LAB/podman"
	# doas and sshd do not pass LAB on.
	sed "s|\$LAB/|$LAB/|" "$ROOT/tests/stand_ins/conmon_cut" >"$LAB/local-bin/podman"
	cp "$ROOT/tests/stand_ins/ocijail_umask" "$LAB/local-bin/runc"
	chmod 755 "$LAB/local-bin/podman" "$LAB/local-bin/runc"
}

# The tools go into /usr/local/bin, where doas and sshd find them too, and are open to every user of the lab.
choose_tools() {
	mkdir "$LAB/tools" "$LAB/local-bin"
	mount --bind "$ROOT/.tools" "$LAB/tools"
	ln -s "$LAB/tools/bin/deno" /usr/bin/podman /usr/bin/buildah /usr/bin/skopeo /usr/bin/podman-compose "$LAB/local-bin"
	ln -s "$ROOT/scripts/lib/lab_image.sh" "$LAB/local-bin/lab-image"
	if [ "$LAB_TOOLS" = current ]; then
		for name in podman buildah skopeo trivy cosign oras syft actionlint; do
			ln -sf "$LAB/tools/conda/bin/$name" "$LAB/local-bin"
		done
		[ ! -d "$LAB/tools/compose" ] || ln -sf "$LAB/tools/compose/podman-compose" "$LAB/local-bin"
		# That podman reads its configuration from its own prefix.
		mount --bind /etc/containers "$LAB/tools/conda/etc/containers"
		mount --bind /usr/share/containers "$LAB/tools/conda/share/containers"
	fi
	add_freebsd_faults
	mount --bind "$LAB/local-bin" /usr/local/bin
	export PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin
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
		[engine.runtimes]
		runc = ["/usr/local/bin/runc"]
		[network]
		network_backend = "netavark"
		firewall_driver = "iptables"
		default_rootless_network_cmd = "slirp4netns"
		network_config_dir = "$LAB/networks"
	END
}

# Most of the tests' time goes into starting podman and its helpers. The benchmark measures them untuned.
tune_podman() {
	export GOMAXPROCS=1 GOGC=400
	# A container's network then takes 8 runs of nft, where it would take dozens of iptables.
	sed -i '/^firewall_driver/s/iptables/nftables/' /etc/containers/containers.conf
	# `podman info` would spend half a second asking which packages its helpers come from.
	mount --bind /bin/false /usr/bin/dpkg-query
	# From the huge pages of the lab's folder, podman starts with a seventh less CPU.
	program=$(realpath "$LAB/podman")
	cp "$program" "$LAB/podman-copy"
	mount --bind "$LAB/podman-copy" "$program"
	# runc would compile a filter of some 400 system calls for every RUN step, container and exec. FreeBSD has no seccomp.
	echo '{"defaultAction": "SCMP_ACT_ALLOW"}' >/etc/containers/seccomp.json
}

# Arguments: name, address, and the auth section of its config. The address is on the lab's loopback device.
start_registry() {
	ip address add "$2/32" dev lo
	mkdir -p "$LAB/$1"
	cat >"$LAB/$1/config.yml" <<-END
		version: 0.1
		log: {level: error}
		storage: {filesystem: {rootdirectory: $LAB/$1/data}, delete: {enabled: true}}
		http: {addr: "$2:443", secret: lab, tls: {certificate: $LAB/tls.crt, key: $LAB/tls.key}}
		auth: $3
	END
	docker-registry serve "$LAB/$1/config.yml" >"$LAB/$1/access.log" 2>&1 &
}

# Prints the auth section of a registry that takes one password. Arguments: user, password.
password_auth() {
	htpasswd -Bbn -C 4 "$1" "$2" >"$LAB/$1.htpasswd"
	echo "{htpasswd: {realm: lab, path: $LAB/$1.htpasswd}}"
}

# Deno's HTTPS client refuses a certificate that is its own authority.
make_certificates() {
	set -- req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2
	openssl "$@" -subj /CN=lab-authority -keyout "$LAB/ca.key" -out "$LAB/ca.crt" 2>/dev/null
	openssl "$@" -subj /CN=lab -CA "$LAB/ca.crt" -CAkey "$LAB/ca.key" -addext 'basicConstraints=CA:FALSE' \
		-addext "subjectAltName=$(for name in $REGISTRY_NAMES api.github.com; do printf 'DNS:%s,' "$name"; done)IP:127.0.0.1" \
		-keyout "$LAB/tls.key" -out "$LAB/tls.crt" 2>/dev/null
	for name in $REGISTRY_NAMES; do
		mkdir -p "/etc/containers/certs.d/$name"
		cp "$LAB/ca.crt" "/etc/containers/certs.d/$name/ca.crt"
	done
}

start_registries() {
	printf '10.99.0.2 ghcr.io\n10.99.0.3 docker.io registry-1.docker.io index.docker.io\n10.99.0.4 quay.io\n' >>/etc/hosts
	start_registry ghcr.io 10.99.0.2 "$(password_auth lab-user lab-ghcr-token)"
	start_registry docker.io 10.99.0.3 "$(password_auth lab-hub lab-hub-token)"
	start_registry quay.io 10.99.0.4 \
		"{token: {realm: 'https://quay.io:5001/token', service: quay.io, issuer: lab, rootcertbundle: $LAB/ca.crt}}"
	deno run --quiet --no-config --allow-all "$ROOT/tests/support/token_service.ts" &
}

await_registries() {
	for name in ghcr.io docker.io quay.io quay.io:5001; do
		tries=0
		until curl -s --cacert "$LAB/ca.crt" -o /dev/null "https://$name/v2/"; do
			[ $((tries += 1)) -lt 600 ] || { echo "error: the lab's $name did not start" >&2; exit 1; }
			sleep 0.1
		done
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
choose_tools
configure_podman
[ -z "${LAB_THRIFTY:-}" ] || tune_podman
make_certificates
start_registries
import_base_image
await_registries
# Not exec: process 1 has to reap the orphans that podman leaves.
"$@"
