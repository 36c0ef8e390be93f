import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { labTest, podman } from "../support/lab.ts";
import { serveFiles } from "../support/packages.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

const REUSE = { build: { reuse_stages: true }, publish: { history: true, attach: true }, cit: { port: 8080, wait: 3 } };

/** An app whose page is "compiled" against its base's library, and that serves it only with the same one. */
function compiled({ step = "", last = "", labels = "", config = REUSE } = {}) {
  const fleet = new Fleet().add("base", { files: { "root/lib/abi": "1" } });
  const from = `FROM ${fleet.registry}/base:latest`;
  return fleet.add("app", {
    from: "base:latest",
    config,
    files: {
      "src/main.c": "first",
      Containerfile: `${from} AS build\nCOPY src /src
RUN umask 022; ${step} mkdir -p /out /toolchain; cat /src/main.c /proc/sys/kernel/random/uuid >/out/page; cp /lib/abi /out/abi; chown 7 /out/page; touch /lib/libx.so.1
${from}\n${labels}\nCOPY root /\nCOPY --from=build /out /www\nCOPY --from=build /lib/libx.* /lib/\n${last}\nCMD cmp /lib/abi /www/abi && . /start.sh\n`,
    },
  });
}

let patches = 0;
const patch = (fleet) => fleet.write({ "base/root/www/base": `patch ${++patches}` });

/** One daily run on a fresh machine. Returns what the published app has compiled. */
async function day(fleet, ...more) {
  await sh("podman images -aq --filter since=localhost/lab-base | sort -u | xargs -r podman rmi -f");
  const flags = more.filter((item) => typeof item === "string").join(" ");
  await fleet.ok(
    `ci-run --projects . --if-outdated --summary run.json ${flags}`,
    ...more.filter((item) => item instanceof RegExp),
  );
  return await podman(
    "run",
    "--rm",
    `${fleet.registry}/app:build-latest`,
    "sh",
    "-c",
    "cat /www/page; stat -c%u /www/page /lib/libx.so.1",
  );
}

labTest("a patch of the base reuses a stage, and a new source, --no-cache or a changed library runs it", async () => {
  const fleet = compiled();
  const first = await day(fleet, /runs the stage build, because nothing is published/);
  assert.equal(await day(patch(fleet), /Reused stages\n(.*\n)?app:latest .* build\n/), first);
  assert.deepEqual(fleet.json("run.json").images.find(({ project }) => project === "app").reused_stages, ["build"]);
  await fleet.ok("outdated --projects . --check");
  const stored = `${fleet.registry}/app:dbuild-stage.latest.amd64.0`;
  await podman("pull", "-q", "--creds=lab-user:lab-ghcr-token", stored);
  assert.equal(
    await sh(
      `cd "$(podman image mount ${stored})"; find * -type f | sort | xargs; podman image unmount ${stored} >/dev/null`,
    ),
    "lib/libx.so.1 out/abi out/page",
  );

  const seen = [
    first,
    await day(fleet.write({ "app/src/main.c": "second" }), /sources or FreeBSD release have changed/),
  ];
  seen.push(await day(patch(fleet), "--no-cache"));
  seen.push(await day(fleet.write({ "base/root/lib/abi": "2" }), /has failed with a reused stage/));
  seen.push(
    await day(
      fleet.write({ "base/root/bin/freebsd-version": 'USERLAND_VERSION="16.0-RELEASE"\n' }),
      /release have changed/,
    ),
  );
  assert.equal(new Set(seen).size, seen.length);
  assert.deepEqual((await ghcr.tags(fleet.member("app"))).filter((tag) => tag.includes("stage")), [
    stored.split(":")[1],
  ]);
});

labTest("a stage is not taken from a failed run, a foreign tag or a withdrawn release", async () => {
  const fleet = compiled({ last: "RUN cmp /lib/abi /www/abi" });
  const app = fleet.member("app");
  await fleet.write({ "app/root/start.sh": "exit 1" }).fails("ci-run --projects .");
  assert.deepEqual(await ghcr.tags(app), []);
  Deno.removeSync(fleet.path("app/root/start.sh"));
  await fleet.ok("ci-run --projects .");
  await podman(
    "push",
    "--creds=lab-user:lab-ghcr-token",
    "localhost/lab-base",
    `${fleet.registry}/app:dbuild-stage.latest.amd64.0`,
  );
  await day(patch(fleet), /runs the stage build, because no published release has stored it/);
  await day(fleet.write({ "base/root/lib/abi": "2" }), /building it again without the reused stages/);
  await day(fleet.write({ "app/root/app/version": "2" }), /reuses the stage build/);
  await fleet.ok("-C app rollback --yes");
  await day(fleet.write({ "app/root/app/version": "3" }), /runs the stage build/);
});

labTest("a stage that looks a version up is reused only while upstream is known to have the same", async () => {
  const served = { "/latest": '{"tag": "1"}' };
  const { url } = serveFiles(served);
  const step = `wget -qO- ${url}/latest;`;
  const unlabelled = compiled({ step });
  await day(unlabelled);
  await day(patch(unlabelled), /looks up a version that dbuild cannot know beforehand/);

  const fleet = compiled({
    step,
    labels: `LABEL io.daemonless.upstream-url=${url}/latest io.daemonless.upstream-jq=.tag`,
  });
  const first = await day(fleet);
  assert.equal(await day(patch(fleet)), first);
  served["/latest"] = '{"tag": "2"}';
  assert.notEqual(await day(fleet, /because upstream has 2/), first);
});

labTest("separate commands store and reuse a stage, and test builds again if the reused one fails", async () => {
  const fleet = compiled();
  const release = async (...patterns) => {
    await fleet.ok("-C base --push");
    await fleet.ok("-C app build --pull newer");
    await fleet.ok("-C app test", ...patterns);
    await fleet.ok("-C app push", /has stored its stage build/);
  };
  await release();
  fleet.write({ "base/root/lib/abi": "2" });
  await release(/has failed with a reused stage/);
  await fleet.ok("-C app build", /reuses the stage build/);
});
