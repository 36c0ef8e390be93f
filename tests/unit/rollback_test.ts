import assert from "node:assert/strict";
import { findRetired } from "../../src/freshness/retired.ts";
import { historiesOf, ownSnapshot } from "../../src/release/timelines.ts";
import { resume, rollBack } from "../../src/release/rollback.ts";
import { companionOf, earlierReleases, withEntry } from "../../src/release/history.ts";
import { liftsHold } from "../../src/release/withdrawn.ts";
import { buildAndPush, dailyRun, newSigner, standing, useTools } from "../support/daily_run.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const HISTORY = { publish: { history: true } };
const BOTH = {
  ...HISTORY,
  build: { architectures: ["amd64", "aarch64"], variants: [{ tag: "latest", aliases: ["stable"] }] },
};

function rollbackTest(name, config, body) {
  worldTest(name, (world) => {
    useTools(world);
    const repository = world.web.repository(`${REGISTRY}/app`);
    const run = async () => ({ plan: await world.plan("app"), registries: world.registries(), skips: {} });
    return body({
      world,
      repository,
      /** The tags that users pull. */
      tags: (of = repository) => Object.fromEntries([...of.tags].filter(([tag]) => !/^(sha256|dbuild)-/.test(tag))),
      async release(version, { source = version, arch, ...options } = {}) {
        world.add("app", { config, files: { "root/source": source } });
        await buildAndPush(world, await world.plan("app", { arch }), {
          ...options,
          build: { version, revision: source },
        });
      },
      rollback: async (options) => rollBack(await run(), { yes: true, ...options }),
      resume: async () => resume(await run(), {}),
      history: async () =>
        (await historiesOf(await world.plan("app"), world.registries())).map(({ releases }) => releases),
    });
  });
}

/** The tags after a rollback to `before`. The withdrawn version keeps its own. */
const restored = (before, bad) => ({ ...bad, ...before });

rollbackTest(
  "a history has each release with its changes, and the one that was there before it",
  HISTORY,
  async ({ world, release, history }) => {
    await world.add("app").publish("app", { version: "0.9" });
    await release("1.0");
    await release("1.0");
    const [entries] = await history();
    assert.deepEqual(entries.map(({ version, reason, changes }) => [version, reason, changes]), [
      ["1.0", "asked for", ""],
      ["1.0", "asked for", "version 0.9 → 1.0, other source"],
      ["0.9", "unknown", ""],
    ]);
  },
);

rollbackTest("without publish.history, a push writes no other tag", {}, async ({ release, repository }) => {
  await release("1.0");
  assert.deepEqual([...repository.tags.keys()].sort(), ["1.0", "latest"]);
});

rollbackTest(
  "a rollback moves tags, aliases, lists and the mirror, and no run undoes it",
  BOTH,
  async ({ world, release, rollback, resume, tags, history }) => {
    world.useMirror();
    await release("1.0");
    const good = tags();
    await release("2.0");
    const bad = tags();
    await rollback({ dryRun: true });
    assert.deepEqual(tags(), bad);
    await rollback({ reason: "Logins fail" });
    const check = () => {
      assert.deepEqual(tags(), restored(good, bad));
      assert.deepEqual(tags(world.web.repository("docker.io/org/app")), tags());
    };
    check();
    assert.match(await standing(world), /^held held: rolled back 0 hours ago, from 2.0 to 1.0: Logins fail\nheld/);
    assert.equal(await dailyRun(world), "");
    await release("2.0");
    await release("1.0", { source: "2.0" });
    check();
    assert.match(world.log, /:latest \(aarch64\) is held/);
    assert.deepEqual(
      (await history())[1].map(({ version, withdrawn = false, reason }) => `${version} ${withdrawn} ${reason}`),
      [
        "1.0 false rollback: Logins fail",
        "2.0 true asked for",
        "1.0 false asked for",
      ],
    );
    await resume();
    assert.equal(await dailyRun(world, { build: { version: "2.0" } }), "rebuild,rebuild");
    assert.match(await standing(world), /^current\ncurrent$/);
  },
);

for (const [what, version, source] of [["source", "2.0", "fixed"], ["version", "2.1", "2.0"]]) {
  rollbackTest(`a new ${what} lifts a hold`, {}, async ({ world, release, rollback, tags }) => {
    await release("1.0");
    await release("2.0");
    await assert.rejects(rollback(), /has no history.*--to/);
    await rollback({ to: "v1.0" });
    assert.equal(tags().latest, tags()["1.0"]);
    await release(version, { source });
    assert.equal(tags().latest, tags()[version]);
    assert.equal(await standing(world), "current");
  });
}

rollbackTest(
  "a rebuild of the same version gives its version tag back too",
  HISTORY,
  async ({ release, rollback, tags }) => {
    await release("1.0");
    const good = tags();
    await release("1.0");
    await rollback();
    assert.deepEqual(tags(), good);
    await assert.rejects(rollback(), /no earlier release/);
    await assert.rejects(rollback({ to: good.latest.slice(0, 19) }), /is the one that is published now/);
    await assert.rejects(rollback({ to: "7" }), /has no release 7/);
  },
);

rollbackTest(
  "a second rollback goes further back, and the first withdrawn source stays held",
  HISTORY,
  async ({ release, rollback, tags }) => {
    for (const version of ["1", "2", "3"]) await release(version);
    await rollback();
    await rollback();
    await release("3");
    assert.equal(tags().latest, tags()["1"]);
  },
);

rollbackTest(
  "an architecture that never got the bad release stays, and does not get it later",
  BOTH,
  async ({ release, rollback, tags }) => {
    for (const version of ["1", "2"]) await release(version);
    const good = tags();
    await release("3", { arch: "aarch64" });
    await rollback();
    await release("3", { arch: "amd64" });
    assert.deepEqual(tags(), { ...good, "3-aarch64": tags()["3-aarch64"] });
  },
);

for (const finisher of ["the same command", "the next daily run"]) {
  for (const failing of [/manifests\/latest-amd64$/, /manifests\/stable$/, /history/, /docker.io.*latest$/]) {
    rollbackTest(
      `${finisher} finishes a rollback that failed at ${failing}`,
      BOTH,
      async ({ world, release, rollback, tags, history }) => {
        world.useMirror();
        for (const version of ["1", "2"]) await release(version);
        const good = tags();
        await release("3");
        const bad = tags();
        world.web.fault = ({ method, url }) => method === "PUT" && failing.test(url) && 400;
        await assert.rejects(rollback());
        world.web.fault = () => {};
        await (finisher === "the same command" ? rollback() : dailyRun(world));
        for (const name of [`${REGISTRY}/app`, "docker.io/org/app"]) {
          assert.deepEqual(tags(world.web.repository(name)), restored(good, bad));
        }
        assert.deepEqual(
          (await history()).map((entries) => entries.map(({ version }) => version).join()),
          ["2,3,2,1", "2,3,2,1"],
        );
      },
    );
  }
}

rollbackTest(
  "a rollback that is repeated while the mirror is down goes no further back",
  HISTORY,
  async ({ world, release, rollback, tags }) => {
    world.useMirror();
    for (const version of ["1", "2", "3"]) await release(version);
    world.web.fault = ({ url }) => url.includes("docker.io") && 400;
    for (const _ of [1, 2]) await assert.rejects(rollback());
    assert.equal(tags().latest, tags()["2"]);
  },
);

rollbackTest(
  "a run that is overtaken by a rollback does not publish",
  HISTORY,
  async ({ world, release, rollback, tags }) => {
    for (const version of ["1", "2"]) await release(version);
    world.web.fault = async ({ url }) => {
      if (!url.startsWith("podman:")) return;
      world.web.fault = () => {};
      await rollback();
    };
    await assert.rejects(release("2"), /was rolled back while this run was at work/);
    assert.equal(tags().latest, tags()["1"]);
  },
);

rollbackTest(
  "a hold that cannot be read lets nothing out, and no image is current",
  {},
  async ({ world, release, tags }) => {
    await release("1");
    world.web.fault = ({ url }) => url.includes("dbuild-hold") && 400;
    assert.match(await standing(world), /^unknown/);
    await assert.rejects(release("2"));
    assert.equal(tags()["2"], undefined);
  },
);

rollbackTest(
  "a signed tag moves back to an unsigned image only with the key",
  HISTORY,
  async ({ release, rollback, tags }) => {
    const signer = newSigner();
    await release("1");
    for (const version of ["2", "3"]) await release(version, { signer });
    await rollback();
    await assert.rejects(rollback(), /no signature for latest/);
    await rollback({ signer });
    assert.equal(tags().latest, tags()["1"]);
  },
);

rollbackTest("a child of a withdrawn image is outdated", HISTORY, async ({ world, release, rollback }) => {
  for (const version of ["1", "2"]) await release(version);
  await world.add("child", { from: `${REGISTRY}/app:latest` }).publish("child");
  await rollback();
  assert.match(await standing(world, { name: "child" }), /^outdated base: .*app:latest was rolled back/);
});

worldTest("a variant that is gone from the project is reported while its own tag is published", async (world) => {
  const variants = (...tags) => ({
    config: { build: { variants: tags.map((tag) => ({ tag, aliases: [`${tag}-alias`] })) } },
  });
  await world.add("app", variants("latest", "pkg", "16")).publish("app");
  const plan = await world.add("app", variants("latest")).plan("app");
  const retired = await findRetired(plan, ownSnapshot({ plan, registries: world.registries() }));
  assert.deepEqual(retired.map(({ image }) => image.split(":")[1]), ["pkg", "16"]);
});

Deno.test("a history is cut to its limit, and the tag of a dropped entry is used again", () => {
  const entries = ["a", "b", "c", "d", "c"].reduce(
    (old, digest) => withEntry(old, { entry: { digest, reason: "", changes: "" }, limit: 3 }),
    [],
  );
  assert.deepEqual(entries.map(({ digest, slot }) => digest + slot), ["c2", "d0", "c2"]);
});

Deno.test("the previous release is neither withdrawn nor newer, and another architecture follows by revision", () => {
  const named = (text) => ({
    digest: text.replace("!", ""),
    version: text[0],
    revision: text[1],
    withdrawn: text.endsWith("!"),
  });
  const timeline = (text) => ({ current: named(text.split(" ")[0]), entries: text.split(" ").map(named) });
  for (
    const [history, previous] of [["3c 2b 1a", "2b"], ["2b 3c! 2b 1a", "1a"], ["1a 3c! 2b 1a", undefined], [
      "4d 2b 3c! 2b",
      "2b",
    ]]
  ) {
    assert.equal(earlierReleases(timeline(history))[0]?.digest, previous, history);
  }
  const cases = [["3c 2x 2b", "2b", "3c", "2b"], ["2b 1a", "2b", "3c", "2b"], ["2b2 2b1", "2b", "2b", "2b1"], [
    "3c 2x",
    "2b",
    "3c",
    "2x",
  ], ["3c 1a", "2b", "3c"]];
  for (const [history, wanted, leaving, expected] of cases) {
    assert.equal(
      companionOf(timeline(history), { wanted: named(wanted), leaving: named(leaving) })?.digest,
      expected,
      history,
    );
  }
});

Deno.test("only a new version or a newer source lifts a hold", () => {
  const hold = { restored: { version: "1" }, withdrawn: [{ version: "2", source: "bad", committed: 200 }] };
  const cases = [
    [{ version: "3", source: "bad" }, true],
    [{ version: "2", source: "fix", committed: 300, hasNewSource: true }, true],
    [{ version: "2", source: "fix" }, true],
    [{ version: "1", source: "bad", committed: 300, hasNewSource: false }, false],
    [{ version: "2", source: "bad", hasNewSource: true }, false],
    [{ version: "2", source: "old", committed: 100, hasNewSource: true }, false],
    [{ version: "2", source: "hashed by a newer dbuild", hasNewSource: false }, false],
    [{ version: "2" }, false],
  ];
  for (const [built, expected] of cases) assert.equal(liftsHold(hold, built), expected, JSON.stringify(built));
});
