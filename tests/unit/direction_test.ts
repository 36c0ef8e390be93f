// No run moves a tag backwards.
import assert from "node:assert/strict";
import { stepsBack } from "../../src/release/publish/direction.ts";
import { useTools } from "../support/memory_tools.ts";
import { ciRun, command } from "../support/runs.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const BOTH = { build: { architectures: ["amd64", "aarch64"] } };

function tagTest(name, body) {
  worldTest(name, (world) => {
    useTools(world);
    return body(world, world.web.repository(`${REGISTRY}/app`));
  });
}

async function refusedUnwritten(world, run, refusal) {
  world.web.requests.length = 0;
  await assert.rejects(run(), refusal);
  assert.deepEqual(world.web.requests.filter(({ method }) => method === "PUT"), []);
}

Deno.test("an older commit and a lower version are steps back", () => {
  const current = { version: "1.1", revision: "b", committed: 2, source: "new" };
  const CASES = [
    [{ revision: "a", source: "old" }, { isOlder: true }, ["commit"]],
    [{ revision: "a" }, { isOlder: true }, []],
    [{ revision: "c", source: "newer" }, {}, []],
    [{ version: "1.0" }, {}, ["version"]],
    [{ version: "1.0", revision: "c", source: "pinned" }, {}, ["version, asked for"]],
    [{ version: "1.0.9" }, { tags: ["lts", "1.0-pkg"] }, ["version, asked for"]],
    [{ version: "1.0.9" }, { tags: ["1"] }, ["version"]],
    [{ version: "0.9" }, { tags: ["1.0"] }, ["version"]],
    [{ version: "abc" }, {}, []],
  ];
  for (const [ours, facts, expected] of CASES) {
    const steps = stepsBack({ ours: { ...current, ...ours }, current, isOlder: false, tags: ["latest"], ...facts });
    assert.deepEqual(steps.map(({ kind, isAskedFor }) => kind + (isAskedFor ? ", asked for" : "")), expected);
  }
});

tagTest("a lower version is refused, unless it is allowed or pinned", async (world, repository) => {
  await world.add("app").publish("app", { version: "1.1" });
  await refusedUnwritten(world, () => ciRun(world), /from version 1.1 to 1.0; pass --allow-older/);
  await ciRun(world, { allowOlder: true });
  await world.publish("app", { version: "1.1" });
  world.add("app", { files: { "root/version": "0.9" } });
  await assert.rejects(ciRun(world, { failOnWarning: true }), /--fail-on-warning refuses/);
  await ciRun(world);
  assert.equal(repository.tags.get("latest"), repository.tags.get("0.9"));
});

tagTest("a variant returns to the series of its tag, with its aliases", async (world, { tags }) => {
  world.add("app", { config: { build: { variants: [{ tag: "1.0", aliases: ["lts"] }] } } });
  await world.publish("app", { version: "1.1" });
  await ciRun(world, { build: { version: "1.0.5" } });
  assert.equal(tags.get("lts"), tags.get("1.0.5-1.0"));
});

tagTest("manifest moves no list back, and drops no declared architecture", async (world, repository) => {
  const { tags } = repository;
  await ciRun(world.add("app", { config: BOTH }), { build: { version: "1.1" } });
  await world.publish("app", { version: "1.0" });
  await refusedUnwritten(world, () => command(world, "manifest"), /from version 1.1 to 1.0/);
  await command(world, "manifest --allow-older");
  tags.delete("latest-aarch64");
  await command(world, "manifest --allow-partial");
  assert.equal(repository.read("latest").manifests.length, 2);
  tags.delete("latest");
  await refusedUnwritten(
    world,
    () => command(world, "manifest --allow-partial"),
    /:1.0 is about to lose .*arm64; push/,
  );
});

for (const architectures of [["amd64"], ["amd64", "aarch64"]]) {
  tagTest(`a list shrinks to ${architectures} only with --allow-older`, async (world, repository) => {
    await world.add("app", { config: { build: { architectures: [...architectures, "riscv64"] } } }).publish("app");
    await command(world, "manifest");
    world.add("app", { config: { build: { architectures } } });
    await refusedUnwritten(world, () => ciRun(world), /lose its image for freebsd\/riscv64; .*--allow-older/);
    await ciRun(world, { allowOlder: true });
    await ciRun(world);
    assert.equal(repository.read("latest").manifests?.length ?? 1, architectures.length);
  });
}

for (const isReadable of [true, false]) {
  tagTest(`a failed pull publishes no older parent, whose registry is ${isReadable ? "up" : "down"}`, async (world) => {
    const run = (options) => ciRun(world, options);
    const publishBase = async () => {
      await world.add("base").publish("base");
      Deno.removeSync(world.folder.path("base"), { recursive: true });
    };
    await publishBase();
    world.add("app", { from: `${REGISTRY}/base:latest` });
    await run();
    world.podman.canPull = false;
    world.web.fault = ({ url }) => !isReadable && url.includes("/base/") && 404;
    await run();
    assert.match(world.log, /uses the stored copy/);
    await publishBase();
    await world.publish("app");
    await refusedUnwritten(world, run, /stored copy of ghcr.io\/org\/base:latest, which is not the latest/);
    await command(world, "build --pull newer --connection amd64");
    await refusedUnwritten(world, () => command(world, "push --connection amd64"), /which is not the latest/);
    world.folder.write({ "app/root/file": "2" });
    await assert.rejects(run({ ifOutdated: true }));
    await run({ allowOlder: true, ifOutdated: true });
  });
}

tagTest("half a Docker Hub login fails only if the mirror has the tag", async (world) => {
  const halfRun = (missing) => {
    world.useMirror();
    Deno.env.delete(missing);
    return ciRun(world);
  };
  world.add("app");
  await assert.rejects(halfRun("DOCKERHUB_TOKEN"), /may be a mirror/);
  world.web.publicHost = "registry-1.docker.io";
  await halfRun("DOCKERHUB_TOKEN");
  const mirror = world.web.repository("docker.io/org/app");
  const plan = await world.plan("app");
  mirror.tags.set(
    "latest",
    world.upload({ repository: "docker.io/org/app" }, await world.build(plan, plan.targets[0])),
  );
  for (const missing of ["DOCKERHUB_USERNAME", "DOCKERHUB_TOKEN"]) {
    await refusedUnwritten(
      world,
      () => halfRun(missing),
      new RegExp(`would fall behind, because ${missing} is not set`),
    );
  }
});
