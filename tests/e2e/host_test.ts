import assert from "node:assert/strict";
import { onFreshFreeBsd } from "../support/freebsd.ts";
import { asUser, labTest } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { DBUILD, pathWith, sh } from "../support/shell.ts";

const REPO = "usr/local/etc/pkg/repos/FreeBSD.conf";
const STORAGE_CONF = "usr/local/etc/containers/storage.conf";
const STORAGE = "var/db/containers/storage";
const snapshot = (root) => sh("find . -type f -printf '%p %T@ %s\\n' | sort", { cwd: root.dir });
const statuses = (stdout) => Object.fromEntries(JSON.parse(stdout).checks.map(({ name, status }) => [name, status]));

Deno.test("ci-prepare makes a fresh FreeBSD 15 host ready, and a second run changes nothing", async () => {
  const project = new Project({
    Containerfile: "",
    ".daemonless/baseline.png": "",
    "compose.yaml": "x-daemonless: {appjail: true}",
  });
  const root = onFreshFreeBsd(project);
  const { stdout } = await project.fails(
    "ci-test-env --json",
    /not ready: podman, buildah, skopeo, jq, trivy, pf, net.inet.ip.forwarding/,
  );
  assert.ok(JSON.parse(stdout).checks.every(({ status, remedy }) => status !== "fail" || remedy));

  await project.ok("ci-prepare", { env: { GITHUB_ACTIONS: "true" } });
  assert.deepEqual(root.read("state/changes").trim().split("\n"), [
    "pkg update -f",
    "pkg install -y podman buildah skopeo jq trivy git ocijail chromium appjail",
    "mount -t fdescfs fdesc /dev/fd",
    "kldload -n pf",
    "sysctl net.pf.filter_local=1",
    "service pf enable",
    "service pf start",
    "sysctl net.inet.ip.forwarding=1",
  ]);
  assert.equal(root.read("state/pf"), "1\n");
  assert.equal(root.read(REPO), 'FreeBSD-ports: { url: "pkg+https://pkg.FreeBSD.org/${ABI}/latest" }\n');
  assert.match(root.read(STORAGE_CONF), /driver = "zfs"/);
  assert.match(root.read("etc/pf.conf"), /^nat on vtnet0 inet from <cni-nat> to any -> \(vtnet0\)$/m);
  await sh(["cmp", DBUILD, root.path("usr/local/bin/dbuild")]);
  assert.match(root.read("usr/local/share/man/man1/dbuild.1"), /^\.TH DBUILD 1/);

  const before = await snapshot(root);
  project.executable = "/usr/local/bin/dbuild";
  assert.doesNotMatch((await project.ok("ci-prepare --yes")).stderr, /\[(ok|warn)\]/);
  assert.equal(await snapshot(root), before);
  const after = statuses((await project.ok("doctor --json")).stdout);
  assert.deepEqual([after.pf, after.appjail, after.browser, after.runtime, after["podman-compose"]], [
    "ok",
    "ok",
    "ok",
    "ok",
    "warn",
  ]);
});

Deno.test("FreeBSD 14 on UFS gets its own repo name, vfs, and the patched ocijail once", async () => {
  const project = new Project({ [CONFIG]: "{type: stack, cit: {compose: true}}" });
  const root = onFreshFreeBsd(project, { release: "14.3", fs: "ufs", ocijail: "0.4.0_3" });
  await project.ok("ci-prepare", /pkg has no cni-dnsname/, { input: "yes\n" });
  await project.ok("ci-prepare -y");
  assert.match(root.read(REPO), /^FreeBSD: /);
  assert.match(root.read(STORAGE_CONF), /driver = "vfs"/);
  assert.match(root.read("state/changes"), /ocijail sysutils\/podman-compose\n/);
  assert.equal(root.read("state/changes").match(/^(fetch|pkg install -fy)/gm).length, 2);
  await project.fails("ci-run --prepare --yes", /nothing to do: switch pkg[^]*compose.yaml does not exist/);
});

Deno.test("stacks get the dnsname plugin where pkg has it", async () => {
  const project = new Project();
  onFreshFreeBsd(project, { files: { "state/has-dnsname": "1.3" } });
  await project.ok("ci-prepare -y");
  assert.equal(statuses((await project.ok("doctor --json")).stdout).dnsname, "warn");
  await project.ok("ci-prepare -y --compose", /installed sysutils\/podman-compose, cni-dnsname/);
  assert.equal(statuses((await project.ok("doctor --json")).stdout).dnsname, "ok");
});

Deno.test("a pf that started without filter_local is restarted, but only with rules of ours", async () => {
  const project = new Project();
  const root = onFreshFreeBsd(project);
  await project.ok("ci-prepare -y");
  const afterReboot = { "state/pf": "0\n", "state/sysctl/net.pf.filter_local": "0\n" };
  root.write(afterReboot);
  await project.ok("ci-prepare -y", /restarted pf/);
  assert.equal(root.read("state/pf"), "1\n");
  root.write({ ...afterReboot, "etc/pf.conf": "pass all\n" });
  await project.ok("ci-prepare -y", /pf was started without net.pf.filter_local.*service pf restart/);
  assert.equal(root.read("state/pf"), "0\n");
});

Deno.test("the host's own files are never overwritten: it says what they lack", async () => {
  const files = {
    "etc/pf.conf": 'block in\n# rdr-anchor "cni-rdr/*"\nnat-anchor "cni-rdr/*"\n',
    [STORAGE_CONF]: 'driver = "zfs"\n',
    [REPO]: "FreeBSD-base: { enabled: yes }\n",
  };
  const project = new Project();
  const root = onFreshFreeBsd(project, { fs: "ufs", files });
  await project.ok(
    "ci-prepare -y --compose",
    /lacks these rules:\n +nat on vtnet0 .*\n +rdr-anchor/,
    /lacks driver = "vfs"/,
    /pf is off/,
  );
  for (const [file, text] of Object.entries(files)) assert.equal(root.read(file), text);
  assert.match(root.read("usr/local/etc/pkg/repos/dbuild-latest.conf"), /latest/);
  assert.doesNotMatch(root.read("state/changes"), /service pf/);
});

Deno.test("stale state is cleaned, but storage that holds anything only with --reset-storage", async () => {
  const [stale, images] = [`${STORAGE}/db.sql`, `${STORAGE}/zfs-images/images.json`];
  const project = new Project();
  const root = onFreshFreeBsd(project, { files: { [stale]: "", [images]: "[]" } });
  await project.ok("ci-prepare -y", /emptied/);
  assert.ok(!root.has(stale));
  root.write({ [images]: '[{"id": "1"}]' });
  await project.ok("ci-prepare -y");
  root.write({ [stale]: "" });
  await project.fails("ci-prepare -y", /holds images.*--reset-storage[^]*configuration mismatch/);
  assert.ok(root.has(images));
  await project.ok("ci-prepare -y --reset-storage");
  assert.ok(!root.has(images));
});

Deno.test("it needs FreeBSD, root and consent; a dry run needs none", async () => {
  const project = new Project();
  assert.equal((await project.ok("ci-prepare --dry-run")).stdout.trim().split("\n").length, 9);
  await project.fails("ci-prepare --yes", /only FreeBSD can be prepared, and this is Linux/);
  await (await asUser(new Project())).fails("ci-prepare --yes", /needs root/, {
    env: { PATH: pathWith({ uname: "echo FreeBSD" }) },
  });
  const root = onFreshFreeBsd(project);
  const before = await snapshot(root);
  for (const input of ["", "no\n"]) await project.fails("ci-prepare", /nothing was changed/, { input });
  assert.equal(await snapshot(root), before);
});

labTest("on Linux the FreeBSD checks are skipped, and a container really starts", async () => {
  const project = new Project();
  const found = statuses((await project.ok("ci-test-env --json", { env: { PATH: pathWith({ trivy: "" }) } })).stdout);
  assert.deepEqual([found.pf, found.appjail, found.container, found.browser], ["skip", "skip", "ok", "ok"]);
  assert.equal(found["published port"], "ok");
  const block = "OUTPUT -p tcp -d 10.88.0.0/16 -j REJECT";
  await sh(`iptables -I ${block}`);
  const blocked = await project.start("ci-test-env").done.finally(() => sh(`iptables -D ${block}`));
  assert.match(blocked.stdout, /^warn +published port +connection refused/m);
  const { stdout } = await project.fails("ci-test-env", {
    env: { PATH: pathWith({ trivy: "" }, { without: ["skopeo"] }) },
  });
  assert.match(stdout, /^fail +skopeo +not installed\n +install skopeo$/m);
});
