import assert from "node:assert/strict";
import { CacheUse } from "../../src/build/layer_cache.ts";
import { assessFleet } from "../../src/fleet/assessing.ts";
import { plainText } from "../../src/core/blocks.ts";
import { summaryTable } from "../../src/fleet/table.ts";
import { sharedBy } from "../../src/report/shared.ts";
import { writeStatusPage } from "../../src/report/status_page.ts";
import { worldTest } from "../support/world.ts";

const target = { label: ":latest", arch: "amd64", variant: { tag: "latest" } };
const job = (outcome, error, tags) => ({
  title: "app",
  reasons: [],
  outcome,
  error,
  targets: [{ target, isRebuilt: true, tests: [], tags }],
});

Deno.test("the table says what was published, however the project ended, and all of why it failed", () => {
  const CASES = [
    [job("passed"), "passed, not pushed"],
    [job("passed", undefined, ["latest"]), "published latest"],
    [job("blocked", "the run was stopped"), "blocked: the run was stopped"],
    [job("blocked", "the run was stopped", ["latest"]), "published latest; then the run was stopped"],
    [job("failed", "cannot copy:", ["latest"]), "failed: cannot copy; it has published latest"],
    [job("failed", "x".repeat(500)), `failed: ${"x".repeat(500)}`],
  ];
  for (const [given, expected] of CASES) {
    const [, row] = summaryTable({ members: [], broken: [], jobs: [given] });
    assert.equal(plainText(row[2]), expected);
  }
});

Deno.test("a cached layer is this run's only if one of its builds made it", () => {
  const [ours, theirs] = ["a", "b"].map((digit) => digit.repeat(64));
  const after = (...lines) => {
    const use = new CacheUse();
    lines.forEach((line) => use.add(line));
    return use.hasLayerOfOtherRun;
  };
  assert.equal(after(`--> ${ours.slice(0, 12)}`), false);
  assert.equal(after(`--> Using cache ${ours}`, `--> ${ours.slice(0, 12)}`), false);
  for (const _ of [1, 2]) assert.equal(after(`--> Using cache ${theirs}`, `--> ${theirs.slice(0, 12)}`), true);
});

Deno.test("what projects share reads the same, whichever of them finished first", () => {
  const said = ["c old", "a old", "b old", "b bare", "a bare", "c big", "b big", "a alone"]
    .map((pair) => pair.split(" "))
    .map(([project, text]) => ({ project, text }));
  const expected = [["old", ["a", "b", "c"]], ["bare", ["a", "b"]], ["big", ["b", "c"]]];
  for (const order of [said, said.toReversed()]) assert.deepEqual([...sharedBy(order)], expected);
});

worldTest("the status page counts advisories only among the images that were audited", async (world) => {
  const [assessment] = await assessFleet(await world.add("app").fleet(), { registries: world.registries() });
  const { dir } = world.folder;
  const CASES = [
    [[undefined, undefined], /· none is audited ·/],
    [[undefined, []], /· 0 of 1 audited have advisories ·/],
  ];
  for (const [found, expected] of CASES) {
    const assessments = found.map((vulnerabilities) => ({ ...assessment, vulnerabilities }));
    const page = writeStatusPage(dir, { assessments, graph: [], broken: [], retired: [], histories: [] });
    assert.match(Deno.readTextFileSync(page), expected);
  }
});
