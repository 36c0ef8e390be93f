import assert from "node:assert/strict";
import { earlierReleases, withEntry } from "../../src/release/history/history.ts";
import { beforeLatest } from "../../src/release/history/rollback_choice.ts";
import { historiesIn, historiesOf } from "../../src/release/published.ts";
import { BOTH, HISTORY, releaseTest } from "../support/releases.ts";
import { ciRun, command } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

Deno.test("a history is cut to its limit, and the tag of a dropped entry is used again", () => {
  const entries = ["a", "b", "c", "d", "c"].reduce(
    (old, digest) => withEntry(old, { entry: { digest, reason: "", changes: "" }, limit: 3 }),
    [],
  );
  assert.deepEqual(entries.map(({ digest, slot }) => digest + slot), ["c2", "d0", "c2"]);
});

Deno.test("the previous release is neither withdrawn nor newer", () => {
  const CASES = [["3 2 1", "2"], ["2 3! 2 1", "1"], ["1 3! 2 1", undefined], ["4 2 3! 2", "2"]];
  for (const [history, previous] of CASES) {
    const entries = history.split(" ").map((text) => ({ digest: text[0], withdrawn: text.endsWith("!") }));
    assert.equal(earlierReleases(entries, entries[0].digest)[0]?.digest, previous, history);
  }
});

Deno.test("each architecture goes back only if it has the latest release", () => {
  // Each image is its version and the hour at which it was built.
  const timeline = (text, arch) =>
    text.split(" ").map((digest) => ({ arch, digest, version: digest[0], builtAt: digest.slice(2) * 3_600_000 }));
  const CASES = [
    [["2@24 1@0", "2@25 1@1"], "1@0 1@1"],
    [["2@24 1@0", "2@90 1@1"], "1@0 1@1"],
    [["2@24 1@0", "1@1"], "1@0 1@1"],
    [["2@24 1@0", "2@25"], "1@0 none"],
    [["1@48 1@24 1@0", "1@25 1@1"], "1@24 1@25"],
    [["1@49 1@24 1@0", "1@48 1@1"], "1@24 1@1"],
  ];
  for (const [histories, expected] of CASES) {
    assert.equal(beforeLatest(histories.map(timeline)).map((image) => image?.digest ?? "none").join(" "), expected);
  }
});

releaseTest(
  "a history has each release with its changes, and the one that was there before it",
  HISTORY,
  async ({ world, release, history }) => {
    await world.add("app").publish("app", { version: "0.9" });
    await release("1.0");
    await release("1.0");
    const [entries] = await history();
    assert.deepEqual(entries.map(({ version, reason, changes }) => [version, reason, changes]), [
      ["1.0", "asked for", ""],
      ["1.0", "asked for", "version 0.9 → 1.0, changes to files that the build copies"],
      ["0.9", "unknown", ""],
    ]);
  },
);

releaseTest("a history names the commits that changed the image", HISTORY, async ({ world, history }) => {
  const git = (line) => sh(`git ${line}`, { cwd: world.folder.dir });
  const commit = (subject, path = "app/root/file") => world.folder.write({ [path]: subject }).commit(subject);
  const published = async () => (await ciRun(world), (await history())[0][0].changes);
  await world.add("app", { config: HISTORY }).folder.commit("Start");
  await published();
  await commit("Fix the login");
  await commit("Update the SBOM", "app/sbom.json");
  await commit("Change another project", "other/file");
  await commit("Add a café", "app/root/café");
  assert.equal(await published(), '"Add a café", "Fix the login"');
  for (const subject of "abcde") await commit(subject);
  assert.equal(await published(), '"e", "d", "c", 2 more commits');
  await commit("Squashed");
  // As in a shallow clone, the published commit is no longer there.
  await git("clone -q --depth 1 --bare file://$PWD ../shallow");
  Deno.removeSync(world.folder.path(".git"), { recursive: true });
  Deno.renameSync(world.folder.path("../shallow"), world.folder.path(".git"));
  await git("config core.bare false && git reset -q");
  assert.equal(await published(), 'source as of "Squashed"');
});

for (const [config, expected] of [[HISTORY, ", changes to files that the build copies"], [{}, ""]]) {
  releaseTest(
    `a history tells the change of a parent ${expected ? "with" : "without"} a history`,
    {},
    async ({ world }) => {
      const parent = (version) => world.add("base", { config, files: { "root/file": version } });
      world.add("app", { config: HISTORY, from: `${REGISTRY}/base:latest` });
      for (const version of ["1", "2"]) await ciRun(parent(version), { build: { version } });
      const [{ releases }] = await historiesOf(await world.plan("app"), world.registries());
      assert.equal(releases[0].changes, `version 1 → 2, base:latest (version 1 → 2${expected})`);
    },
  );
}

releaseTest("a history is found by the image's name, with or without a tag", BOTH, async ({ world, release }) => {
  await release("1.0");
  const plan = await world.plan("app");
  const read = (name, at) => historiesIn(world.registries().snapshot(`${REGISTRY}/${name}`, plan.registry), at);
  const own = await historiesOf(plan, world.registries());
  for (const at of [undefined, "stable", "1.0"]) assert.deepEqual(new Set(await read("app", at)), new Set(own));
  assert.deepEqual(await read("app", "latest-aarch64"), [own[1]]);
  await assert.rejects(read("app", "2.0"), /has no image 2.0/);
  await assert.rejects(read("typo"), /has no image at all/);
});

releaseTest("without publish.history, a first push writes no other tag", {}, async ({ release, repository }) => {
  await release("1.0");
  assert.deepEqual([...repository.tags.keys()].sort(), ["1.0", "latest"]);
});

worldTest("the history of a private image says how to log in", async (world) => {
  await world.add("app").publish("app");
  Deno.env.delete("GITHUB_TOKEN");
  world.web.fault = ({ url }) => url.includes("/org/app/") && 401;
  await assert.rejects(command(world, `history ${REGISTRY}/app`), ({ details }) => /podman login/.test(details.join()));
});
