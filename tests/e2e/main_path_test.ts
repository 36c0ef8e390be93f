import assert from "node:assert/strict";
import { GHCR, HUB, labTest, QUAY, realApp, SERVE, variants } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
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

labTest("a stack passes with the services of its profiles, and fails when one of them exits", async () => {
  const service = (script, more) => ({ image: "localhost/lab-base", command: ["sh", "-c", script], ...more });
  const web = service(SERVE, { ports: ["8080:8080"], volumes: ["../www:/www"], depends_on: ["db"] });
  const db = service("exec sleep 987", { volumes: ["data:/data"] });
  const project = new Project({
    [CONFIG]: { type: "stack", cit: { compose: true, port: 8080, health: "/", wait: 600 } },
    ".daemonless/compose.yaml": {
      services: { db, web, worker: service("exit 3", { profiles: ["jobs"] }) },
      volumes: { data: {} },
    },
    "www/index.html": "up",
  });
  await project.ok("test", /passed in health mode/);
  project.write({ [CONFIG]: { type: "stack", cit: { compose: true, settle: 600 } } });
  await project.fails("test", /worker/, { env: { COMPOSE_PROFILES: "jobs" } });
});
