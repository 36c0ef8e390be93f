import assert from "node:assert/strict";
import { GHCR, labTest, podman, realApp, SERVE, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };

labTest("redis must start on what the published one saved when it was stopped", async () => {
  const seed = "#!/bin/sh\nuntil redis-cli -n 9 set old data | grep OK; do sleep 0.1; done; exec s6-svc -O .\n";
  const project = await realApp("redis", { "root/etc/services.d/seed/run": seed }, { cit: { upgrade: true }, env });
  await project.ok("ci-run", /skips the upgrade test: .*:latest is not published yet/);
  assert.equal(project.json("cit-result.json").upgrade, "skip");
  const published = await ghcr.digests(project);

  Deno.removeSync(project.path("root/etc/services.d"), { recursive: true });
  const config = (more) => ({
    "root/etc/redis.conf": `dir /config\nprotected-mode no\n${more}\n`,
    "root/app/version": "2.0",
  });
  await project.write(config("databases 4")).fails(
    "ci-run",
    /upgrade gate: on the data of the published 1.0, .*redis keeps dying[^]*more than 4 databases/,
  );
  assert.deepEqual(await ghcr.digests(project), published);
  await project.write(config("")).ok("ci-run");
  assert.equal(project.json("cit-result.json").upgrade, "pass");
});

labTest("named volumes are shared too, and a pulled image leaves no trace in the store", async () => {
  const project = webApp({ cit: { port: 8080, volumes: ["data:/data"] } }, { env });
  await project.write({ "start/serve/start.sh": `trap exit TERM; touch /data/v1; httpd -p 8080; sleep 987 & wait` }).ok(
    "ci-run",
  );
  await podman("rmi", `ghcr.io/org/${project.name}:build-latest`);
  await project.write({ "start/serve/start.sh": `[ ! -e /data/v1 ] || exit 7; ${SERVE}` }).ok("build");
  const images = await podman("images", "-q");
  await project.ok("test");
  await project.fails("test --upgrade", /on the data of the published v1.2.3, .* exited with code 7/);
  assert.equal(await podman("images", "-q"), images);
});

labTest("a published image that cannot start lets the fix out, and an unreachable registry does not", async () => {
  const project = webApp({}, { env }).write({ "start/serve/start.sh": "exit 1" });
  await project.ok("--push --force");
  project.write({ "start/serve/start.sh": SERVE, [CONFIG]: { cit: { port: 8080, upgrade: true } } });
  await project.ok("ci-run", /skips the upgrade test: the published v1.2.3 does not start/);
  await project.fails("test", /failed the upgrade gate: cannot read .*401/, { env: { GITHUB_TOKEN: "wrong-token" } });
  await project.fails(
    "ci-run --no-push --registry gone.invalid/org",
    /failed the upgrade gate: cannot read gone.invalid/,
  );
  await project.ok("ci-run --no-push", /skips the upgrade test: no registry/, { env: { DBUILD_REGISTRY: "" } });
});
