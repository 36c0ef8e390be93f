// What the users' repositories and their toolkit ask of `generate` and `lint`.

import assert from "node:assert/strict";
import { Project } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const METADATA = { title: "App", description: "An app.", category: "DevOps", icon: ":material-note:" };
const app = (metadata, service, files) =>
  new Project({
    Containerfile: "FROM scratch\n",
    "compose.yaml": {
      "x-daemonless": { ...METADATA, ...metadata },
      services: { app: { image: "ghcr.io/org/app:latest", ...service } },
    },
    ...files,
  });
const findings = async (project, flags = "") =>
  JSON.parse((await project.start(`lint --format json ${flags}`).done).stdout).findings
    .map(({ level, message }) => `${level}: ${message}`).join("\n");

Deno.test("a mistake in the documentation's metadata stops only the commands that write documentation", async () => {
  const project = app({ title: ["a"], docs: { ports: 5 }, appjail: { depends_on: [{ template: "db.conf" }] } });
  await project.ok("detect", /\[warn\].*x-daemonless.title is a list/);
  await project.ok("build --dry-run");
  await project.fails("generate", /x-daemonless.title is a list/);
  await app({ healthcheck: { port: "http" } }).fails("detect", /healthcheck.port/);
});

Deno.test("a sidecar needs no image, and its template may be at the root or missing", async () => {
  const project = app({
    docs: { env: { KEY: { desc: "A key", type: "secret" } } },
    appjail: { depends_on: [{ name: "db", template: "db.conf" }] },
  });
  assert.equal((await project.ok("detect")).stderr, "");
  await project.ok("generate", /the sidecar db names no image/, /needs the template db.conf/);

  const whole = app({ appjail: { depends_on: [{ name: "db", image: "db:1", template: "db.conf" }] } }, {}, {
    "db.conf": "persist\n",
  });
  assert.doesNotMatch((await whole.ok("generate")).stderr, /warn/);
  assert.equal(whole.read("appjail/db.conf"), "persist\n");
});

Deno.test("the README restarts the app after a reboot, and has Bastille and every jail setting", async () => {
  const annotations = { "org.freebsd.jail.sysvshm": "new" };
  const project = app({ appjail: true }, { restart: "unless-stopped", annotations });
  await project.ok("generate");
  assert.doesNotMatch(project.read("README.md"), /unless-stopped/);
  assert.match(project.read("README.md"), /restart: always[^]*### With Bastille[^]*bastille create/);
  assert.match(project.read("appjail/template.conf"), /^sysvshm: new$/m);
});

Deno.test("generate leaves a file newer than its template, also one that is up to date", async () => {
  const project = app({}, {}, { "Containerfile.pkg.j2": "FROM scratch\n" });
  await project.ok("generate");
  await sh("touch Containerfile.pkg.j2", { cwd: project.dir });
  await project.ok("generate");
  const [file, template] = ["", ".j2"].map((end) => Deno.statSync(project.path(`Containerfile.pkg${end}`)).mtime);
  assert.ok(file > template);
});

Deno.test("a fork generates its upstream's addresses when DBUILD_REGISTRY names the upstream", async () => {
  const project = app({}, {}, { "Containerfile.pkg.j2": "LABEL source={{ repo_url }}\n" });
  await sh("git init -q; git remote add origin https://github.com/fork/app", { cwd: project.dir });
  await project.ok("generate", { env: { DBUILD_REGISTRY: "ghcr.io/upstream" } });
  assert.match(project.read("Containerfile.pkg"), /source=https:\/\/github.com\/upstream\/app/);
  assert.doesNotMatch(project.read("README.md"), /fork/);
});

Deno.test("lint warns by the catalogue's rules, and asks for missing fields only of daemonless", async () => {
  const script = "root/etc/services.d/app/run";
  const containerfile = (steps) => ({ Containerfile: `FROM scratch\n${steps}\n` });
  const CASES = [
    [[{ category: "Nonsense" }], /category is "Nonsense"; use /],
    [[{ icon: "note" }], /icon is "note"/],
    [[{}, { environment: ["KEY=1"] }], /does not describe KEY/],
    [[{}, {}, containerfile("RUN pkg install -y a")], /leaves its cache/],
    [[{}, {}, containerfile("RUN pkg clean -ay")], /only cleans up/],
    [[{}, {}, containerfile("ARG BASE_VERSION=15.0")], /15.0, which gets no more patches/],
    [[{}, {}, { [script]: "#!/bin/sh\r\nexec app\r\n" }], /Windows line endings/],
    [[{}, {}, { ".daemonless/logo.svg": '<svg width="900" height="100"></svg>' }], /too wide/],
  ];
  for (const [parts, expected] of CASES) {
    assert.match(await findings(app(...parts)), new RegExp(`^warning: .*${expected.source}`));
  }
  const project = app({ icon: undefined }, {}, { [script]: "#!/bin/sh\nexec app\n" });
  assert.equal(await findings(project), "");
  assert.match(await findings(project, "--registry ghcr.io/daemonless"), /lacks icon, upstream_url, user/);
  Deno.chmodSync(project.path(script), 0o644);
  assert.match(await findings(project), /^warning: this script is not executable/);
  assert.equal(await findings(project.write(containerfile("RUN chmod +x /etc/services.d/*/run"))), "");
});

Deno.test("diff takes neither a file nor the operating system of a syft SBOM for a package", async () => {
  const sbom = (version) => ({
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    metadata: { component: { name: "app" } },
    components: ["library", "file", "operating-system"].map((type) => ({ type, name: type, version })),
  });
  const project = new Project({ "old.json": sbom("1"), "new.json": sbom("2") });
  const { images } = JSON.parse((await project.ok("diff old.json new.json --format json")).stdout);
  assert.deepEqual(images[0].packages.map(({ name }) => name), ["library"]);
});
