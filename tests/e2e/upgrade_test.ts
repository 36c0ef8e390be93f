import assert from "node:assert/strict";
import { GHCR, labTest, podman, realApp, SERVE_POLITELY, useDefaults, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const starting = (first, port = 8080) => ({
  "start/serve/start.sh": `${first}\n${SERVE_POLITELY.replace(8080, port)}`,
});

/** Publishes one start script untested, and builds the next. */
async function over(before, after, cit) {
  const project = webApp({ cit: { port: 8080, volumes: ["data:/data"], ...cit } }, { env });
  await project.write(before).ok("build --push --force");
  return project.write(after);
}

labTest("redis must start on what the published one saved when it was stopped", async () => {
  const seed = "#!/bin/sh\nuntil redis-cli -n 9 set old data | grep OK; do sleep 0.1; done; exec s6-svc -O .\n";
  const project = await realApp("redis", { "root/etc/services.d/seed/run": seed }, { cit: { upgrade: true }, env });
  await project.ok("build --push --force");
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

labTest("by default, an image that dies after 8 seconds is not published", async () => {
  useDefaults();
  const late = webApp({}, { env }).write({ "start/serve/start.sh": "httpd -p 8080 -h /www; sleep 8; exit 3" });
  await late.fails("build --push", /failed the running gate: exited with code 3/);
  assert.deepEqual(await ghcr.tags(late), []);
});

labTest("the old data is found on the old port and on the host's network, and the pull leaves no trace", async () => {
  const project = await over(starting("touch /data/v1", 8081), starting("[ ! -e /data/v1 ] || exit 7"));
  await podman("rmi", `ghcr.io/org/${project.name}:build-latest`);
  await project.ok("build");
  const images = await podman("images", "-q");
  const refused = /on the data of the published v1.2.3, .* exited with code 7/;
  await project.fails("test --upgrade", refused, { env: { DBUILD_TEST_NETWORK: "host" } });
  assert.equal(await podman("images", "-q"), images);
});

labTest("a published image that cannot start lets the fix out, and a test works without the registry", async () => {
  const project = await over({ "start/serve/start.sh": "exit 1" }, starting(""), { upgrade: true });
  await project.ok("ci-run", /skips the upgrade test: the published v1.2.3 does not start/);
  const rejected = { env: { GITHUB_TOKEN: "wrong-token" } };
  await project.ok(
    "test --json r.json",
    /the upgrade was left out, so this is no whole pass: cannot read .*401/,
    rejected,
  );
  assert.match(project.json("r.json").left_out, /401/);
  await project.fails("test --upgrade", /failed the upgrade gate: cannot read .*401/, rejected);
});

labTest("an image without a cit section may exit as the published one does", async () => {
  const project = await over({ "start/serve/start.sh": "exit 0", [CONFIG]: {} }, { "root/app/version": "2" });
  useDefaults();
  await project.ok("build");
  await project.ok("push", /exited with code 0 .* the published image has this too/);
  await project.write({ "start/serve/start.sh": "exit 127" }).fails("build --push", /exited with code 127/);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "2", "latest"]);
});

labTest("a new flaw fails, an old one warns although the upgrade is off, and the printed lines accept it", async () => {
  const flawed = starting("log_info starting; seq 6000");
  const project = await over(starting(""), flawed);
  const { stderr } = await project.fails("ci-run", /has a start script that cannot find log_info/);
  const pasted = stderr.slice(stderr.indexOf("cit:")).split("\n").slice(0, 4).map((line) => line.replace(/^ {12}/, ""));
  const config = project.read(CONFIG);
  await project.write({ [CONFIG]: [...pasted, "  port: 8080"].join("\n") }).ok("ci-run --fail-on-warning");
  await project.write({ [CONFIG]: config, "root/app/version": "2" }).ok(
    "ci-run",
    /\[warn\].* the published image has this too/,
  );
  assert.ok((await ghcr.tags(project)).includes("2"));
});

labTest("a registry that never answers does not keep a test from ending", async () => {
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const project = webApp({ cit: { port: 8080, upgrade: true } }, {
    env: { DBUILD_REGISTRY: `127.0.0.1:${silent.addr.port}/org` },
  });
  await project.write(starting("")).ok("test --build", /no whole pass: cannot read .*: no answer/);
});
