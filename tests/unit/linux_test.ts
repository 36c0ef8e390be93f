import assert from "node:assert/strict";
import { makeLists } from "../../src/commands/manifest.ts";
import { rollBack } from "../../src/release/history/rollback.ts";
import { newSigner, useTools } from "../support/memory_tools.ts";
import { ciRun, dailyRun, standing } from "../support/runs.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

for (const architectures of [["amd64"], ["amd64", "aarch64"]]) {
  for (const signer of [undefined, newSigner()]) {
    worldTest(
      `Linux images join the lists of ${architectures}${signer ? ", signed" : ""}, and none is lost`,
      async (world) => {
        useTools(world);
        const config = { build: { architectures }, publish: { history: true, attach: true } };
        world.add("app", { config, files: { "Containerfile.linux": "FROM scratch\n" } });
        const repository = world.web.repository(`${REGISTRY}/app`);
        const run = async () => ({ plan: await world.plan("app"), registries: world.registries(), skips: {} });
        const push = (version, { isLinux, ...options } = {}) =>
          ciRun(world, { signer, ...options, selection: { isLinux }, build: { version } });
        /** The versions of the Linux images under a tag. */
        const linuxUnder = (tag) =>
          (repository.read(tag).manifests ?? []).filter(({ platform }) => platform.os === "linux")
            .map(({ digest }) =>
              JSON.parse(repository.blobs.get(repository.read(digest).config.digest)).config
                .Labels["org.opencontainers.image.version"]
            ).join();
        const isSettled = async () => assert.match(await standing(world, { signer }), /^current(\ncurrent)?$/);

        await push("1");
        await push("1", { isLinux: true });
        assert.match(await dailyRun(world, { signer }), /^repair(,repair)?$/);
        assert.deepEqual([linuxUnder("latest"), linuxUnder("1")], ["1,1", "1,1"]);
        await isSettled();

        await push("2", { isLinux: true });
        await makeLists(await run(), { signer });
        await push("1");
        assert.equal(linuxUnder("latest"), "1,1");
        await push("2");
        assert.equal(linuxUnder("latest"), "2,2");
        await isSettled();
        assert.doesNotMatch(world.log, /about to|go without/);

        await push("3");
        assert.match(world.log, /latest-linux-arm64 has version 2/);
        assert.deepEqual([linuxUnder("latest"), linuxUnder("3")], ["2,2", ""]);
        assert.equal(repository.read("3").manifests?.length ?? 1, architectures.length);
        await isSettled();
        await push("3", { isLinux: true });
        await makeLists(await run(), { signer });
        assert.deepEqual([linuxUnder("latest"), linuxUnder("3")], ["3,3", "3,3"]);
        await push("4");
        await rollBack(await run(), { to: "1", yes: true });
        assert.equal(linuxUnder("latest"), "1,1");
        assert.equal(await dailyRun(world, { signer }), "");
      },
    );
  }
}

worldTest("a daily run does not sign a Linux image on its own word, and says so", async (world) => {
  useTools(world);
  world.add("app", { files: { "Containerfile.linux": "FROM scratch\n" } });
  const signer = newSigner();
  await ciRun(world, { signer });
  await ciRun(world, { selection: { isLinux: true } });
  assert.equal(await dailyRun(world, { signer }), "");
  assert.match(await standing(world, { signer, withUnwatched: true }), /^current .*has not signed a Linux image/);
  await makeLists({ plan: await world.plan("app"), registries: world.registries(), skips: {} }, { signer });
  assert.equal(world.web.repository(`${REGISTRY}/app`).read("latest").manifests.length, 3);
  assert.equal(await standing(world, { signer, withUnwatched: true }), "current");
});
