import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, HUB, importArchBases, labTest, multiArchApp, NEEDS_CURRENT, variants, webApp } from "../support/lab.ts";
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
  await fleet.ok("ci-run --projects .", { env: { DBUILD_COMMIT_MESSAGE: env.DBUILD_COMMIT_MESSAGE } });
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

// One of the cases that the model test covers.
labTest("after a write whose answer is lost the next run finishes, and a third writes nothing", async () => {
  let isDown = true;
  const fails = ({ method, url }) => isDown && method === "PUT" && url.endsWith("/manifests/r2.0") && "lose";
  const project = webApp({ build: variants({ tag: "latest", aliases: ["r{version}"] }) }, {
    env: { ...env, ...HUB, DBUILD_REGISTRY: await faultyRegistry(fails, "https") },
    version: "2.0",
  });
  await project.fails(`${DAILY} --attach`);
  isDown = false;
  await project.ok(`${DAILY} --attach`);
  const tags = await named(ghcr, project);
  assert.deepEqual(tags, { latest: tags.latest, "2.0": tags.latest, "r2.0": tags.latest });
  assert.deepEqual(await named(hub, project), tags);
  const before = writes(project);
  await project.ok(`${DAILY} --attach`);
  assert.equal(writes(project), before);
}, NEEDS_CURRENT);

labTest("a child is built on the new base while the base's list waits for aarch64", async () => {
  const base = multiArchApp({}, { env, version: "1" });
  for (const arch of ["amd64", "aarch64"]) await base.ok(`${DAILY} --arch ${arch}`);
  const child = webApp({}, { env, version: "", from: `ghcr.io/org/${base.name}:latest` });
  await base.write({ "root/app/version": "2" }).ok(`${DAILY} --arch amd64`, /wait for aarch64/);
  await child.ok(DAILY, /version 2,/);
  await child.ok(DAILY, /nothing is outdated/);
}, NEEDS_CURRENT);

labTest("an upload that stalls is named, ended and tried again", async () => {
  let stalls = 1;
  const DBUILD_REGISTRY = await faultyRegistry(({ method }) => method === "PATCH" && stalls-- > 0 && "hang", "https");
  const project = webApp({}, { env: { ...env, DBUILD_REGISTRY, DBUILD_STALL_TIMEOUT: "2" } });
  await project.ok("--push", /still waiting to push/, /trying again[^]*moved no data for 2.0 s/);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
});
