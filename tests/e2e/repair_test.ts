import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, HUB, labTest, webApp } from "../support/lab.ts";
import { faultyRegistry, ghcr, hub } from "../support/registry.ts";
import { pathWith } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" };
const NO_PODMAN = { PATH: pathWith({}, { without: ["podman", "buildah"] }) };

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

labTest("an upload that stalls is named, ended and tried again", async () => {
  let stalls = 1;
  const DBUILD_REGISTRY = await faultyRegistry(({ method }) => method === "PATCH" && stalls-- > 0 && "hang", "https");
  const project = webApp({}, { env: { ...env, DBUILD_REGISTRY, DBUILD_STALL_TIMEOUT: "2" } });
  await project.ok("--push", /still waiting to push/, /trying again[^]*moved no data for 2.0 s/);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
});
