import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { labTest, podman } from "../support/lab.ts";
import { serveFiles } from "../support/packages.ts";

const DAILY = "ci-run --projects . --if-outdated --summary run.json";

/** A base, and an app on it whose stage `build` writes /app/version. Its upstream has v1.2, and 2.0 does not compile. */
function fleetWith({ stage, build = {} }) {
  const { url, files } = serveFiles({ "/latest": '{"tag": "v1.2"}' });
  const config = { build, cit: { mode: "command" } };
  const fleet = new Fleet().add("base", { config, files: { "root/start.sh": "true" } });
  const from = `FROM ${fleet.registry}/base:latest`;
  const Containerfile = `${stage({ from, url })}\nRUN ! grep 2.0 /app/version\n${from}
LABEL io.daemonless.upstream-url=${url}/latest io.daemonless.upstream-jq=.tag
COPY --from=build /app/version /app/version\nCMD true\n`;
  return { fleet: fleet.add("app", { config, files: { Containerfile } }), files };
}

async function patchWhileBroken({ fleet, files }) {
  files["/latest"] = '{"tag": "v2.0"}';
  fleet.write({ "base/root/patch": "mended" });
  await fleet.fails(DAILY, /failed: the patch for 1.2 is out, and version v2.0 is waiting/);
  const seen = await podman("run", "--rm", `${fleet.registry}/app:build-latest`, "cat", "/app/version", "/patch");
  assert.equal(seen, "1.2\nmended");
  return fleet.json("run.json").images.find(({ project }) => project === "app");
}

labTest("a version that dbuild passes may name a parent, is no change of source, and is built again", async () => {
  const { fleet, files } = fleetWith({
    stage: ({ from }) =>
      `ARG UPSTREAM_VERSION\n${from.replace("latest", "${UPSTREAM_VERSION}")} AS build
ARG UPSTREAM_VERSION\nRUN echo \${UPSTREAM_VERSION#v} >/app/version`,
  });
  await fleet.ok("-C base ci-run");
  const base = `${fleet.registry}/base`;
  await podman("push", "--creds=lab-user:lab-ghcr-token", `${base}:build-latest`, `${base}:v1.2`);
  for (const line of ["build", "test", "push", "outdated --check"]) await fleet.ok(`-C app ${line}`);
  assert.equal((await patchWhileBroken({ fleet, files })).result, "published");
});

labTest("without the argument, a stored stage carries the published version into the patch", async () => {
  const { fleet, files } = fleetWith({
    build: { reuse_stages: true },
    stage: ({ from, url }) => `${from} AS build\nRUN wget -qO- ${url}/latest | grep -o '[0-9][0-9.]*' >/app/version`,
  });
  await fleet.ok(DAILY);
  assert.deepEqual((await patchWhileBroken({ fleet, files })).reused_stages, ["build"]);
  await fleet.fails("-C app ci-run --if-outdated", /^:latest +v2.0 +not built +waiting/m);
});
