import assert from "node:assert/strict";
import { Schedule, widthOn } from "../../src/fleet/schedule.ts";
import { Blocked } from "../../src/pipeline/milestones.ts";

const tick = () => new Promise((resolve) => setTimeout(resolve));

/** Takes jobs through a schedule, and returns the steps that were done. A `slow` step ends after all that can. */
async function stepsOf(parents, { together = false, fails, slow, width = 4 } = {}) {
  const schedule = new Schedule(Object.keys(parents), { parentsOf: (job) => parents[job], together, width });
  const done = [];
  const step = (name) => async () => {
    for (let turns = name === slow ? 20 : 1; turns > 0; turns--) await tick();
    if (name === fails) throw new Error(name);
    done.push(name);
  };
  await Promise.all(schedule.order.map(async (job) => {
    try {
      await schedule.verify(job, step(`test ${job}`));
      await schedule.release(job, step(`push ${job}`));
      await schedule.finish(tick);
    } catch {
      schedule.abandon(job, new Blocked(job));
    }
  }));
  return done.join(", ");
}

const CHAIN = { child: ["base"], base: [] };
const MUTUAL = { a: ["b"], b: ["a"] };

const CASES = [
  ["a child waits for its parent's push", CHAIN, {}, "test base, push base, test child, push child"],
  ["a failed test stops the children", CHAIN, { fails: "test base" }, ""],
  ["a failed push stops the children", CHAIN, { fails: "push base" }, "test base"],
  ["a failure stops no stranger", { a: [], b: [] }, { fails: "test a" }, "test b, push b"],
  [
    "together, all pass first",
    CHAIN,
    { together: true, slow: "push base" },
    "test base, test child, push base, push child",
  ],
  ["together, a child holds its parent back", CHAIN, { together: true, fails: "test child" }, "test base"],
  [
    "together, a stranger holds all back",
    { a: [], b: [] },
    { together: true, slow: "test a", fails: "test a" },
    "test b",
  ],
  ["together, no child follows a failed push", CHAIN, { together: true, fails: "push base" }, "test base, test child"],
  ["projects that use each other wait for each other", MUTUAL, { slow: "test b", fails: "test b" }, "test a"],
  ["they need no slot to pass", MUTUAL, { slow: "test a", width: 1 }, /^test b, test a, push ., push .$/],
];

for (const [name, parents, options, expected] of CASES) {
  Deno.test(`schedule: ${name}`, async () => {
    (expected instanceof RegExp ? assert.match : assert.equal)(await stepsOf(parents, options), expected);
  });
}

Deno.test("a lineage reaches through a circle", () => {
  const parents = { ...MUTUAL, c: ["a"], d: [] };
  const schedule = new Schedule(Object.keys(parents), { parentsOf: (job) => parents[job], together: false, width: 1 });
  assert.deepEqual(schedule.lineage("c"), ["c", "a", "b"]);
});

Deno.test("three projects are at work for each build and each host, and no more", async () => {
  const CASES = [[[2], undefined, 9], [[2, 4], undefined, 24], [[8, 8], 1, 12], [[], undefined, 3], [
    [2],
    Infinity,
    30,
  ]];
  for (const [cpus, parallel, expected] of CASES) {
    const jobs = Array.from({ length: 30 }, (_, index) => index);
    const width = widthOn(cpus.map((cpus) => ({ cpus })), parallel);
    const schedule = new Schedule(jobs, { parentsOf: () => [], together: false, width });
    let [atWork, most] = [0, 0];
    await Promise.all(jobs.map((job) =>
      schedule.verify(job, async () => {
        most = Math.max(most, ++atWork);
        await tick();
        atWork--;
      })
    ));
    assert.equal(most, expected);
  }
});
