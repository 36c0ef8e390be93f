import assert from "node:assert/strict";
import { CacheUse } from "../../src/build/layer_cache.ts";
import { github } from "../../src/ci/github.ts";
import { Failure, ignoreFailure } from "../../src/core/errors.ts";
import { assessFleet } from "../../src/fleet/assessing.ts";
import { plainText } from "../../src/core/blocks.ts";
import { configureLog } from "../../src/core/log.ts";
import { summaryTable } from "../../src/fleet/table.ts";
import { Blocked } from "../../src/pipeline/milestones.ts";
import { sharedBy } from "../../src/report/shared.ts";
import { writeStatusPage } from "../../src/report/status_page.ts";
import { MemoryPodman } from "../support/memory_podman.ts";
import { command } from "../support/runs.ts";
import { worldTest } from "../support/world.ts";

const target = { label: ":latest", arch: "amd64", variant: { tag: "latest" } };
const job = (failure, tags) => ({
  title: "app",
  reasons: [],
  failure,
  targets: [{ target, isRebuilt: true, tests: [], tags }],
});

Deno.test("the table says what was published, however the project ended, and all of why it failed", () => {
  const CASES = [
    [job(), "passed, not pushed"],
    [job(undefined, ["latest"]), "published latest"],
    [job(new Blocked("the run was stopped")), "blocked: the run was stopped"],
    [job(new Blocked("the run was stopped"), ["latest"]), "published latest; then the run was stopped"],
    [job(new Failure("cannot copy:"), ["latest"]), "failed: cannot copy; it has published latest"],
    [job(new Failure("x".repeat(500))), `failed: ${"x".repeat(500)}`],
  ];
  for (const [given, expected] of CASES) {
    const [, row] = summaryTable({ members: [], broken: [], jobs: [given] });
    assert.equal(plainText(row[2]), expected);
  }
});

/** Has `ci-run` write GitHub's summary. Each run returns what it has added, whether it passes or not. */
function onGitHub(world) {
  world.podman = world.use(new MemoryPodman(world.web));
  const file = world.add("app").folder.path("summary.md");
  Deno.env.set("GITHUB_ACTIONS", "true");
  Deno.env.set("GITHUB_STEP_SUMMARY", file);
  configureLog({ level: "normal", markup: github.markup });
  return async () => {
    Deno.writeTextFileSync(file, "");
    await command(world, "ci-run --connection=amd64").catch(ignoreFailure);
    return Deno.readTextFileSync(file);
  };
}

worldTest("the CI system's summary has three columns, which fit a phone", async (world) => {
  assert.match(
    await onGitHub(world)(),
    /^\| Variant, Version \| Gates \| Tags \|\n.*\n\| :latest, 1.0 \| command \| latest, 1.0 \|$/m,
  );
});

worldTest(
  "the summary of a failed test starts with what has changed, and its report with the failure",
  async (world) => {
    const run = onGitHub(world);
    await run();
    world.add("app", { files: { "root/version": "2.0", "root/exit": "1" } });
    assert.match(
      await run(),
      /^### Changes in .*\n\n- Version: 1.0 → 2.0\n- Size: \d[^]*The new image has no[^]*### app:latest failed/,
    );
    assert.match(world.folder.read("app/cit-results/index.html"), /It failed the command gate[^]*Changes in/);
  },
);

worldTest("the summary has a heading for a failure of the build or the audit", async (world) => {
  const run = onGitHub(world);
  world.add("app", { steps: "RUN false" });
  assert.match(await run(), /^### app: the run failed\n\n.*RUN false/);
  world.add("app", { config: { audit: { fail: "any" } } });
  assert.match(
    await run(),
    /^### app: the run failed\n\n:latest is not audited[^]*\| :latest, 1.0 \| command \| failed \|/,
  );
});

worldTest("promote refuses the older image after a failed build", async (world) => {
  world.podman = world.use(new MemoryPodman(world.web));
  const dbuild = (name) => command(world, `${name} --connection=amd64`);
  world.add("app");
  await dbuild("build");
  await dbuild("promote");
  world.add("app", { steps: "RUN false" });
  await assert.rejects(dbuild("build"));
  await assert.rejects(dbuild("promote"), /is an older image.*its latest build failed/);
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

worldTest(
  "a push that stops half-way names the tags that have moved, and how to finish",
  async (world) => {
    const run = onGitHub(world);
    world.web.fault = ({ method, url }) => method === "PUT" && url.endsWith("/manifests/1.0") && 400;
    const summary = await run();
    assert.match(summary, /^### Pushed\n\n- ghcr.io\/org\/app:latest&#64;sha256:\w{64}\n\n### app: the run failed/m);
    assert.match(summary, /\| failed after publishing latest \|/);
    assert.match(summary, /; publishing is incomplete; run it again to finish$/m);
  },
);

worldTest("an annotation has the words of the program that has failed", async (world) => {
  const run = onGitHub(world);
  world.add("app", { steps: "RUN false" });
  await run();
  assert.match(world.log, /^::error::.*\(exit code 1\):%0AError: building at STEP "RUN false"/m);
});
