import { Project } from "./project.ts";
import { pathWith, ROOT, standIn } from "./shell.ts";

const PROGRAMS = [
  "uname",
  "freebsd-version",
  "df",
  "mount",
  "route",
  "kldstat",
  "kldload",
  "pfctl",
  "service",
  "sysctl",
  "fetch",
  "pkg",
];
const ENTER = `root=$1; cwd=$PWD; shift
  for dir in /usr/bin /usr/sbin /usr/lib /usr/lib64 /dev /proc "$LAB" "${ROOT}"; do
    mkdir -p "$root$dir"; /usr/bin/mount --rbind "$dir" "$root$dir"
  done
  for dir in bin lib lib64; do ln -sfn usr/$dir "$root/$dir"; done
  PATH=/usr/local/bin:$PATH exec chroot "$root" env -C "$cwd" "$@"`;

/** Runs dbuild in `project` as if on a fresh FreeBSD host. Returns that host's root folder, as a project. */
export function onFreshFreeBsd(project, { release = "15.1", fs = "zfs", ocijail = "0.6.1", files = {} } = {}) {
  const root = new Project({
    "state/release": release,
    "state/fs": fs,
    "state/offered": ocijail,
    "state/mounts": "",
    "state/network": "cni",
    "state/changes": "",
    "state/pkg/pkg": "2.8",
    "state/sysctl/net.inet.ip.forwarding": "0",
    "state/sysctl/kern.ipc.shm_allow_removed": "1",
    "etc/rc.conf": "",
    "usr/local/bin/.keep": "",
    ...files,
  });
  // pkg links each program that it installs to the stand-in's own file.
  const script = standIn("freebsd");
  const without = ["podman", "buildah", "skopeo", "jq", "trivy", "chromium", "podman-compose"];
  project.env = { PATH: pathWith(Object.fromEntries(PROGRAMS.map((name) => [name, script])), { without }) };
  project.prefix = ["unshare", "--mount", "sh", "-ec", ENTER, "sh", root.dir];
  return root;
}
