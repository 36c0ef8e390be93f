import assert from "node:assert/strict";
import { emptyCache, GHCR, inspect, labTest, ON_DEBIAN, podman, webApp } from "../support/lab.ts";
import { DATABASE, pkgDatabase, serveFiles, systemFiles, vuxml } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { NPM_PACKAGE } from "../support/sbom.ts";
import { assertValid } from "../support/schemas.ts";
import { DATA, pathWith, sh } from "../support/shell.ts";

const NASTY = "&lt;img src=x&gt; [a](https://x.example) | ::error::&#x9b;2J";
const XML = vuxml([
  ["ssl-1", "openssl", "3.0.19,1", ["CVE-2026-1", "CVE-2026-2"], NASTY],
  ["curl-1", "curl", "8.2", ["CVE-2026-3"]],
  ["base-1", "FreeBSD", "15.0_2"],
]);
const web = serveFiles({ "/vuln.xml": XML });
const env = { ...GHCR, DBUILD_VULNDB: `${web.url}/vuln.xml`, DBUILD_COMMIT_MESSAGE: "[skip test]" };
const json = ({ stdout }) => JSON.parse(stdout).images;
const brief = ({ findings }) => findings.map((found) => `${found.id} ${found.fixed_in} ${found.from_parent}`);

const parent = new Project({
  Containerfile: "FROM localhost/lab-base\nCOPY root /\n",
  [DATABASE]: pkgDatabase({ openssl: "3.0.18,1", zlib: "1.3" }),
  ...systemFiles(web.url),
}, "parent");
await parent.ok("--push", { env });

function app(packages, config = {}) {
  const project = webApp(config, { env, from: "ghcr.io/org/parent:latest" });
  return project.write({ [DATABASE]: pkgDatabase({ openssl: "3.0.18,1", zlib: "1.3", ...packages }) });
}
const ALL = ["base-1 15.0_2 true", "curl-1 8.2 false", "ssl-1 3.0.19,1 true"];
const pulls = (project) => ghcr.requests(project).filter((line) => /"GET \S+\/blobs\//.test(line)).length;

labTest("a built image, a published one and each kind of file give the same findings", async () => {
  const project = app({ curl: "8.1" });
  await project.ok("--push");
  assert.deepEqual(brief(json(await project.fails("audit -f json", /3 findings/))[0]), ALL);
  const withoutTools = { env: { PATH: pathWith({}, { without: ["podman", "skopeo", "buildah", "trivy"] }) } };
  assert.deepEqual(brief(json(await project.fails("audit --published -f json", /fetching/, withoutTools))[0]), ALL);
  const before = pulls(project);
  await project.fails("audit --published", /3 findings/);
  assert.equal(pulls(project), before);

  await project.ok("push --attach");
  const attached = await project.fails("audit --published -f json", { env: { XDG_CACHE_HOME: await emptyCache() } });
  assert.deepEqual([brief(json(attached)[0]), /fetching/.test(attached.stderr)], [ALL, false]);

  await project.ok("sbom --format all");
  const [cycloneDx, summary] = ["cyclonedx", "sbom"].map((ending) =>
    project.path(`sbom-results/${project.name}-latest-${ending}.json`)
  );
  const elsewhere = new Project({
    "sbom.json": { image: "x", tags: { a: project.json(summary.slice(project.dir.length)) } },
  });
  assert.deepEqual(brief(json(await elsewhere.fails(["audit", cycloneDx, "-fjson"], { env }))[0]), ALL);
  for (const file of [summary, "sbom.json"]) {
    assert.deepEqual(
      brief(json(await elsewhere.fails(["audit", file, "-fjson"], { env }))[0]),
      ALL.map((line) => line.replace(/\w+$/, "null")),
    );
  }
  const { stdout } = await project.fails("audit");
  assert.match(
    stdout,
    /^openssl 3.0.18,1 \(fixed in 3.0.19,1; from the parent image\)\n.*\n {2}CVE-2026-1, CVE-2026-2\n.*freebsd\/ssl-1.html$/m,
  );
  assert.ok(!stdout.includes("\x9b"));
  const [{ results, tool }] = JSON.parse((await project.fails("audit -f sarif")).stdout).runs;
  assert.deepEqual(results.map(({ ruleId }) => ruleId), tool.driver.rules.map(({ id }) => id));
  assert.deepEqual([results.length, results[0].locations[0].physicalLocation.artifactLocation.uri], [
    3,
    "Containerfile",
  ]);
});

labTest("a clean image passes, and nothing else looks like no findings", async () => {
  const project = app({ openssl: "3.0.19,1" }).write(systemFiles(web.url, "15.0-RELEASE-p2"));
  await project.ok("build");
  assert.match((await project.ok("audit")).stdout, /0 findings in 2 packages and the base system/);
  const packed = await new Deno.Command("xz", { args: ["-c", project.write({ "good.xml": XML }).path("good.xml")] })
    .output();
  project.write({
    "good.xz": packed.stdout,
    "cut.xz": packed.stdout.slice(0, -20),
    "cut.xml": XML.slice(0, -8),
    empty: "",
    "none.xml": vuxml([]),
    "page.xml": "<html/>",
  });
  await sh("(echo '<vuxml>'; head -c 100000000 /dev/zero | tr '\\0' ' ') | xz -0 >bomb.xz", { cwd: project.dir });
  await project.ok("audit", { env: { DBUILD_VULNDB: "good.xz" } });
  const bad = {
    "cut.xz": /cut off/,
    "cut.xml": /cut off/,
    empty: /empty/,
    "none.xml": /no advisories/,
    "page.xml": /not a VuXML/,
    gone: /does not exist/,
    "bomb.xz": /limit of 64 MiB/,
    [`${web.url}/gone`]: /HTTP 404/,
  };
  for (const [DBUILD_VULNDB, pattern] of Object.entries(bad)) {
    assert.equal((await project.fails("audit", pattern, { env: { DBUILD_VULNDB } })).stdout, "");
  }
  const plain = webApp({}, { env });
  await plain.ok("build");
  assert.equal(json(await plain.fails("audit -f json", /no FreeBSD package database/))[0].findings, undefined);
  await plain.fails("audit --published", /it is not published/);
});

labTest(
  "the database is cached for a day, renewed with a conditional request, and used offline with its age",
  async () => {
    const server = serveFiles({ "/db": XML });
    const project = new Project({ "s.json": { packages: { freebsd: [{ name: "zlib", version: "1" }] } } });
    project.env = { XDG_CACHE_HOME: await emptyCache(), DBUILD_VULNDB: `${server.url}/db` };
    const age = (days) =>
      sh(`find ${project.env.XDG_CACHE_HOME}/dbuild -type f -exec touch -d '${days} days ago' {} +`);
    for (const days of [0, 2, 0, 3]) await project.ok("audit s.json").then(() => age(days));
    assert.deepEqual(server.requests.map(({ status }) => status), [200, 304]);
    server.files["/db"] = XML.slice(0, 300);
    await project.fails("audit s.json", /cut off/);
    server.files["/db"] = new Response(null, { status: 503, headers: { "retry-after": "999" } });
    await project.ok("audit s.json", /cached vulnerability database that is 3 days old/);
  },
);

labTest("ci-run reports by default, and fails on new or any findings as the config says", async () => {
  const project = app({}, { publish: { attach: true } });
  const audit = (settings) => project.write({ [CONFIG]: { ...project.json(CONFIG), audit: settings } });
  await audit({ fail: "new" }).fails("ci-run", /2 new findings \(FreeBSD, openssl\)/);
  await project.fails("push", /2 new findings/);
  assert.deepEqual(await ghcr.tags(project), []);
  const hanging = { env: { DBUILD_VULNDB: `${serveFiles({ "/db": () => new Promise(() => {}) }).url}/db` } };
  await audit({}).ok("ci-run --no-push", /\[warn\] the images are not audited: .*no whole answer in 5 s/, hanging);
  await audit({ fail: "any" }).fails("ci-run", /audit.fail is any: .*404/, {
    env: { DBUILD_VULNDB: `${web.url}/gone` },
  });

  await audit({}).ok("ci-run", /2 findings/);
  await audit({ fail: "new" }).ok("push");
  const summary = { GITHUB_ACTIONS: "true", GITHUB_STEP_SUMMARY: project.path("summary.md") };
  project.write({ [DATABASE]: pkgDatabase({ openssl: "3.0.18,1", curl: "8.1" }) });
  const { stderr } = await project.fails("ci-run", /1 new finding \(curl\)/, { env: summary });
  assert.doesNotMatch(stderr, /^\s*::error::\W/m);
  for (const text of [project.read("summary.md"), project.read("cit-results/index.html")]) {
    assert.match(text, /Changes in[^]*Packages removed[^]*zlib 1.3[^]*Audit of[^]*curl 8.1 \(fixed in 8.2/);
    assert.doesNotMatch(text, /<img src=x/);
  }
  assert.doesNotMatch(project.read("summary.md"), /\[a\]/);

  const ignore = (...ids) => ids.map((id) => ({ id, reason: "unused" }));
  const all = ignore("curl-1", "base-1", "CVE-2026-1", "cve-2026-2");
  await audit({ fail: "any", ignore: [{ ...all[0], until: "2020-01-01" }, ...all.slice(1)] }).fails(
    "audit",
    /1 finding/,
  );
  assert.match((await project.ok("lint")).stdout, /ignore of curl-1 expired on 2020-01-01/);
  await audit({ fail: "any", ignore: [{ ...all[0], until: "2999-01-01" }, ...all.slice(1)] }).ok("ci-run");
  const index = await ghcr.manifest(project, (await ghcr.manifest(project, "latest")).digest.replace(":", "-"));
  const { layers } = await ghcr.manifest(
    project,
    index.manifests.find(({ artifactType }) => /cyclonedx/.test(artifactType)).digest,
  );
  const { digest: _, ...bom } = await ghcr.get(project, `blobs/${layers[0].digest}`);
  assert.deepEqual(bom.vulnerabilities.map(({ id, analysis }) => `${id} ${analysis.detail}`), [
    "base-1 unused",
    "curl-1 unused",
    "ssl-1 unused",
  ]);
  if (DATA) {
    assertValid(bom, "cyclonedx/bom-1.6.schema.json", "cyclonedx/spdx.schema.json", "cyclonedx/jsf-0.82.schema.json");
  }
});

labTest("diff compares with the published image, or any two references or files", async () => {
  const project = app({ curl: "8.3", gone: "1" }).write(NPM_PACKAGE);
  const base = project.read("Containerfile");
  await project.write({ Containerfile: `${base}EXPOSE 80\nENV A=1 B=2\n` }).ok("build");
  const [first] = json(await project.ok("diff -f json"));
  assert.deepEqual([first.version, first.packages[0].from, first.advisories.new], [{ from: null, to: "v1.2.3" }, null, [
    "base-1",
    "ssl-1",
  ]]);
  await project.ok("push");
  await project.write({
    Containerfile: `${base}EXPOSE 81\nENV A=3 API_TOKEN=hunter22\nUSER 7\nVOLUME /v\nENTRYPOINT ["a b"]\n`,
    [DATABASE]: pkgDatabase({ openssl: "3.0.19,1", zlib: "1.3", curl: "8.1", "<b>": "2" }),
    "root/app/version": "2.0",
    "root/app/node_modules/a/package.json": { name: "a", version: "1.1.0" },
  }).ok("ci-run --no-push");
  assert.match(project.read("cit-results/index.html"), /v1.2.3 → 2.0[^]*no attached SBOM/);

  const [found] = json(await project.ok("diff -f json"));
  assert.deepEqual(found.packages.map(({ name, change, from, to }) => [name, change, from, to]), [
    ["<b>", "added", null, "2"],
    ["curl", "downgraded", "8.3", "8.1"],
    ["gone", "removed", "1", null],
    ["openssl", "upgraded", "3.0.18,1", "3.0.19,1"],
    ...ON_DEBIAN ? [] : [["a", "upgraded", "1.0.0", "1.1.0"]],
  ]);
  assert.deepEqual(found.advisories, { fixed: ["ssl-1"], new: ["curl-1"] });
  assert.equal(found.parent.from, found.parent.to);
  assert.ok(Math.abs(found.size.from / found.size.to - 1) < 0.05);
  const notes = (await project.ok("diff -f markdown")).stdout;
  for (
    const line of [
      "Version: v1.2.3 → 2.0",
      "Port removed: 80/tcp",
      "Port added: 81/tcp",
      "Variable A: 1 → 3",
      "Variable B removed: 2",
      "User added: 7",
      "Volume added: /v",
      "Entrypoint added: 'a b'",
    ]
  ) {
    assert.ok(notes.includes(`- ${line}\n`), line);
  }
  assert.doesNotMatch(notes, /hunter22|<b>|<img/);

  const name = `ghcr.io/org/${project.name}`;
  await project.ok("sbom");
  await podman("tag", (await inspect(`${name}:build-latest`)).Id, `${name}:latest`);
  for (const other of [`${name}:build-latest`, `sbom-results/${project.name}-latest-sbom.json`]) {
    assert.deepEqual(json(await project.ok(["diff", `${name}:latest`, other, "-fjson"]))[0].packages, found.packages);
  }
  await project.fails(`diff ${name}:nope ${name}:latest`, /no file or image .*:nope/);
  await project.exits(2, "diff a", /OLD and NEW/);
});

labTest("real package databases give pkg's own answers", async () => {
  const real = { ...env, DBUILD_VULNDB: `${DATA}/freebsd/vuln.xml.xz` };
  const project = webApp({}, { env: real });
  const use = (which) => project.write({ [DATABASE]: Deno.readFileSync(`${DATA}/freebsd/${which}/local.sqlite`) });
  await use("old").ok("--push");
  const [{ findings }] = json(await project.fails("audit -f json"));
  assert.deepEqual([...new Set(findings.map((found) => `${found.package}-${found.version}`))], ["openssl-3.0.18,1"]);
  await use("new").ok("build");
  await project.ok("audit");
  assert.deepEqual(json(await project.ok("diff -f json"))[0].advisories, {
    fixed: findings.map(({ id }) => id),
    new: [],
  });
}, { ignore: !DATA });

labTest("the audit gate fails without a package database, and on a cached database older than a week", async () => {
  const server = serveFiles({ "/db": vuxml([["a", "zlib", "1"]]) });
  const cache = await emptyCache();
  const project = webApp({ audit: { fail: "new" } }, {
    env: {
      ...env,
      DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]",
      DBUILD_VULNDB: `${server.url}/db`,
      XDG_CACHE_HOME: cache,
    },
  });
  await project.fails("ci-run", /has no \/var\/db\/pkg\/local.sqlite, and audit.fail is new/);
  await project.write({ [DATABASE]: pkgDatabase({ zlib: "1.3" }) }).ok("ci-run");
  server.files["/db"] = new Response(null, { status: 503, headers: { "retry-after": "999" } });
  const age = (days) => sh(`touch -d '${days} days ago' ${cache}/dbuild/advisories-1/*`);
  await age(6).then(() => project.ok("push", /6 days old/));
  await age(8).then(() => project.fails("push", /8 days old, and the limit is 7 days/));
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
