import assert from "node:assert/strict";
import { GHCR, HUB, labTest, QUAY, realApp, variants } from "../support/lab.ts";
import { ghcr, hub, quay } from "../support/registry.ts";

labTest("ci-run takes nginx under s6 to the registry and its mirror, and holds back a broken one", async () => {
  const project = await realApp("nginx", {}, {
    build: variants("latest", "pkg"),
    cit: { wait: 20, puid: true, checks: [{ http: "/", contains: "hello" }] },
    env: { ...GHCR, ...HUB },
  });
  await project.ok("ci-run", /:pkg passed in health mode/);
  const digests = await ghcr.digests(project);
  assert.deepEqual(Object.keys(digests), ["1.0", "1.0-pkg", "latest", "pkg"]);
  assert.deepEqual(await hub.digests(project), digests);
  assert.equal(project.sbom().metadata.component.version, "1.0");

  await project.write({ "root/etc/nginx/conf.d/typo.conf": "lisen 80;" }).fails("ci-run", /unknown directive "lisen"/);
  assert.deepEqual(await ghcr.digests(project), digests);
});

labTest("build, test and push take redis under s6 to a registry that wants tokens", async () => {
  const project = await realApp("redis", {}, {
    cit: { checks: [{ exec: ["redis-cli", "ping"], output: "PONG" }] },
    env: QUAY,
  });
  for (const command of ["build", "test --json r.json", "push"]) await project.ok(command);
  assert.equal((await quay.manifest(project, "1.0")).config.digest, `sha256:${project.json("r.json").image_id}`);
});
