// Tests that publish a project several times, and take releases back.

import { historiesOf } from "../../src/release/published.ts";
import { resume, rollBack } from "../../src/release/history/rollback.ts";
import { useTools } from "./memory_tools.ts";
import { ciRun } from "./runs.ts";
import { REGISTRY, worldTest } from "./world.ts";

export const HISTORY = { publish: { history: true } };
export const BOTH = {
  ...HISTORY,
  build: { architectures: ["amd64", "aarch64"], variants: [{ tag: "latest", aliases: ["stable"] }] },
};

export function releaseTest(name, config, body) {
  worldTest(name, (world) => {
    useTools(world);
    const repository = world.web.repository(`${REGISTRY}/app`);
    const run = async () => ({ plan: await world.plan("app"), registries: world.registries(), skips: {} });
    return body({
      world,
      repository,
      /** The tags that users pull. */
      tags: (of = repository) => Object.fromEntries([...of.tags].filter(([tag]) => !/^(sha256|dbuild)-/.test(tag))),
      async release(version, { source = version, arch, settings = config, ...options } = {}) {
        world.add("app", { config: settings, files: { "root/source": source } });
        // Jobs for single architectures join their images by the commit.
        if (arch && world.source !== source) await world.folder.commit(world.source = source);
        await ciRun(world, { ...options, selection: { arch, only: ["app"] }, build: { version } });
      },
      rollback: async (options) => rollBack(await run(), { yes: true, ...options }),
      resume: async () => resume(await run(), {}),
      history: async () =>
        (await historiesOf(await world.plan("app"), world.registries())).map(({ releases }) => releases),
    });
  });
}
