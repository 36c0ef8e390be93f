import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, HUB, importArchBases, labTest, multiArchApp, NEEDS_CURRENT, variants, webApp } from "../support/lab.ts";
import { DATABASE, pkgDatabase, serveFiles, vuxml } from "../support/packages.ts";
import { CONFIG } from "../support/project.ts";
import { faultyRegistry, ghcr, hub } from "../support/registry.ts";
import { pathWith } from "../support/shell.ts";

await importArchBases();
const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const NO_PODMAN = { PATH: pathWith({}, { without: ["podman", "buildah"] }) };
const DAILY = "ci-run --if-outdated";

const named = async (registry, project) =>
  Object.fromEntries(Object.entries(await registry.digests(project)).filter(([tag]) => !tag.startsWith("sha256-")));
const writes = (project) =>
  [ghcr, hub].flatMap((registry) => registry.requests(project)).filter((line) => /"PUT /.test(line)).length;

labTest("repair fills a mirror that was switched on later, without podman, and the digests stay", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest" });
  await fleet.ok("ci-run --projects .");
  const [own, mirrored] = [fleet.member("app"), { name: `${fleet.name}-app` }];
  const before = await ghcr.digests(own);
  Object.assign(fleet.env, HUB, NO_PODMAN);
  assert.match(
    (await fleet.ok("outdated --projects .")).stdout,
    /incomplete: on docker.io\S+ the tag latest is missing/,
  );
  assert.match((await fleet.ok("repair --projects . --dry-run")).stdout, /^repair \S+app: on docker.io/m);
  assert.deepEqual(await hub.tags(mirrored), []);
  await fleet.ok("repair --projects .");
  assert.deepEqual([await ghcr.digests(own), await hub.digests(mirrored)], [before, before]);
  await fleet.ok("outdated --projects . --check");
  await fleet.ok("-C app repair", /nothing needs repair/);
});

labTest("an outage of the mirror fails the run, holds no child back, and is fixed the day after", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest" });
  Object.assign(fleet.env, HUB, { DBUILD_COMMIT_MESSAGE: env.DBUILD_COMMIT_MESSAGE });
  await fleet.fails(`${DAILY} --projects .`, /^app .* it has published latest, 1$/m, {
    env: { DOCKERHUB_TOKEN: "wrong" },
  });
  const before = await ghcr.digests(fleet.member("app"));
  const { stderr } = await fleet.ok(`${DAILY} --projects .`, /^app +incomplete: .* repaired/m);
  assert.doesNotMatch(stderr, /building/);
  assert.deepEqual(await hub.digests({ name: `${fleet.name}-app` }), before);
});

// A sample of the cases that the model test covers: [architectures, what fails, how].
const FAULTS = [
  [["amd64"], /manifests\/2\.0$/, 400],
  [["amd64"], /manifests\/sha256-/, 403],
  [["amd64", "aarch64"], /manifests\/latest$/, 400],
  [["amd64", "aarch64"], /manifests\/r2\.0-aarch64$/, "lose"],
];
for (const [architectures, failing, fault] of FAULTS) {
  labTest(`after ${fault} for ${failing.source} the next run finishes, and a third writes nothing`, async () => {
    let isDown = false;
    const fails = ({ method, url }) => isDown && method === "PUT" && failing.test(url) && fault;
    const project = multiArchApp({ architectures, ...variants({ tag: "latest", aliases: ["r{version}"] }) }, {
      env: { ...env, ...HUB, DBUILD_REGISTRY: await faultyRegistry(fails, "https") },
      version: "1.0",
    });
    const day = async () => {
      const codes = [];
      for (const arch of architectures) codes.push((await project.start(`${DAILY} --attach --arch ${arch}`).done).code);
      return Math.max(...codes);
    };
    assert.equal(await day(), 0);
    project.write({ "root/app/version": "2.0" });
    isDown = true;
    assert.equal(await day(), 1);
    isDown = false;
    assert.equal(await day(), 0);
    const tags = await named(ghcr, project);
    assert.deepEqual([tags["2.0"], tags["r2.0"]], [tags.latest, tags.latest]);
    assert.notEqual(tags["1.0"], tags.latest);
    assert.equal((await ghcr.manifest(project, "latest")).manifests?.length ?? 1, architectures.length);
    assert.deepEqual(await named(hub, project), tags);
    const before = writes(project);
    assert.deepEqual([await day(), writes(project)], [0, before]);
  }, NEEDS_CURRENT);
}

labTest("attachments that were switched on later describe the image, and claim no test", async () => {
  const { url } = serveFiles({ "/db": vuxml([["curl-1", "curl", "8.2"]]) });
  const project = webApp({}, { env: { ...GHCR, DBUILD_VULNDB: `${url}/db` } });
  await project.write({ [DATABASE]: pkgDatabase({ curl: "8.1 -" }) }).ok("ci-run");
  const { digest } = await ghcr.manifest(project, "latest");
  await project.write({ [CONFIG]: { publish: { attach: true } } }).ok("repair", { env: NO_PODMAN });
  const { manifests } = await ghcr.manifest(project, digest.replace(":", "-"));
  const { layers } = await ghcr.manifest(
    project,
    manifests.find(({ artifactType }) => /in-toto/.test(artifactType)).digest,
  );
  const { predicate } = await ghcr.get(project, `blobs/${layers[0].digest}`);
  assert.equal(predicate.buildDefinition.internalParameters.tests.result, "unknown");
  const audit = await project.fails("audit --published", /1 finding/, {
    env: { XDG_CACHE_HOME: Deno.makeTempDirSync() },
  });
  assert.doesNotMatch(audit.stderr, /fetching/);
}, NEEDS_CURRENT);

labTest("a child is built on the new base while the base's list waits for aarch64", async () => {
  const base = multiArchApp({}, { env, version: "1" });
  for (const arch of ["amd64", "aarch64"]) await base.ok(`${DAILY} --arch ${arch}`);
  const child = webApp({}, { env, version: "", from: `ghcr.io/org/${base.name}:latest` });
  await child.ok(DAILY, /version 1,/);
  await base.write({ "root/app/version": "2" }).ok(`${DAILY} --arch amd64`, /wait for aarch64/);
  await child.ok(DAILY, /version 2,/);
  await child.ok(DAILY, /nothing is outdated/);
  await base.ok(`${DAILY} --arch aarch64`);
  await child.ok(DAILY, /nothing is outdated/);
}, NEEDS_CURRENT);

labTest("an upload that stalls is named, ended and tried again", async () => {
  let stalls = 1;
  const DBUILD_REGISTRY = await faultyRegistry(({ method }) => method === "PATCH" && stalls-- > 0 && "hang", "https");
  const project = webApp({}, { env: { ...env, DBUILD_REGISTRY, DBUILD_STALL_TIMEOUT: "2" } });
  await project.ok("--push", /still waiting to push/, /trying again[^]*moved no data for 2.0 s/);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
});
