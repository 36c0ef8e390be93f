import assert from "node:assert/strict";
import { withoutSecrets } from "../../src/core/secrets.ts";
import { checkArchitecture } from "../../src/plan/built.ts";
import { baseAnnotations, jailPermissions } from "../../src/core/labels.ts";
import { buildMatrix, githubOutputs } from "../../src/plan/matrix.ts";
import { defaultArch } from "../../src/plan/plan.ts";
import { worldTest } from "../support/world.ts";

worldTest("a plan and its matrix have a target for each variant and architecture", async (world) => {
  const variants = [{
    tag: "a",
    aliases: ["b"],
    args: { X: "1" },
    arch_args: { arm64: { X: "2" } },
    cache_dirs: ["c:/c"],
  }];
  const plan = await world.add("app", { config: { build: { architectures: ["aarch64", "amd64"], variants } } }).plan(
    "app",
  );
  assert.deepEqual(
    plan.targets.map(({ label, suffix, buildArgs, cacheVolumes }) => [label, suffix, buildArgs.X, ...cacheVolumes]),
    [
      [":a (aarch64)", "-aarch64", "2", "/var/cache/dbuild/c:/c"],
      [":a (amd64)", "-amd64", "1", "/var/cache/dbuild/c:/c"],
    ],
  );
  assert.deepEqual(["amd64", "riscv64"].map((host) => defaultArch(plan.project, host)), ["amd64", "aarch64"]);
  const { matrix, multi_arch, manifest_tags } = githubOutputs(
    plan.project,
    buildMatrix(plan.project, { variants: [] }),
  );
  assert.deepEqual([matrix.include.map(({ vm_arch }) => vm_arch), multi_arch, manifest_tags], [
    ["aarch64", ""],
    true,
    "a b",
  ]);
  assert.throws(() => buildMatrix(plan.project, { variants: ["b"] }), /no variant "b"/);
  checkArchitecture({ target: plan.targets[0], image: { architecture: "arm64" } });
  assert.throws(
    () => checkArchitecture({ target: plan.targets[0], image: { architecture: "amd64" } }),
    /should be arm64/,
  );
});

Deno.test("what goes into annotations is filtered", () => {
  assert.deepEqual(withoutSecrets({ API_KEY: "a", URL: "https://me:b@host/", MONKEY: "c" }), {
    API_KEY: "***",
    URL: "https://***@host/",
    MONKEY: "c",
  });
  const jail = {
    "org.freebsd.jail.allow.mlock": "required",
    "org.freebsd.jail.allow.raw": "no",
    "org.freebsd.jail.path": "1",
  };
  assert.deepEqual(jailPermissions(jail), ["allow.mlock"]);
  assert.deepEqual(Object.values(baseAnnotations(jail)), ["", ""]);
});
