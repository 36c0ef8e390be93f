// What is stored of a builder stage, and when a patch may take it.
import assert from "node:assert/strict";
import { stageKey } from "../../src/build/reuse/key.ts";
import { isWanted, whyNotKept, whyRun } from "../../src/build/reuse/rules.ts";
import { selectedArchive } from "../../src/build/reuse/stored_form.ts";
import { Failure } from "../../src/core/errors.ts";
import { encodeHeader, entriesOf, paddingAfter } from "../../src/core/tar.ts";
import { needsOnlyPatch } from "../../src/freshness/rebuild.ts";
import { withFallback } from "../../src/pipeline/new_version.ts";
import { earlierRelease } from "../../src/pipeline/earlier_release.ts";
import { parseContainerfile } from "../../src/project/containerfile.ts";
import { changeWithdrawals } from "../../src/release/history/withdrawals.ts";
import { ownSnapshot } from "../../src/release/published.ts";
import { sha256 } from "../support/memory_web.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const parse = (text, args = {}) => parseContainerfile(text, { args, arch: "amd64" });
const builderFor = (steps) => parse(`FROM a AS build\nRUN make\nFROM a\n${steps}\n`).builders[0];
const daysAgo = (days) => new Date(Date.now() - days * 864e5).toISOString();

Deno.test("only a moved parent and newer packages make a patch", () => {
  const isPatch = (kinds) => needsOnlyPatch(kinds.split(" ").filter(Boolean).map((kind) => ({ kind })));
  assert.deepEqual(["base", "packages", "base packages"].map(isPatch), [true, true, true]);
  assert.deepEqual(["", "base source", "base upstream", "packages age", "incomplete", "stack"].filter(isPatch), []);
});

Deno.test("builders are the stages that the finished image takes files from", () => {
  const parsed = parse(`FROM a AS tools\nFROM tools AS build\nRUN make\nFROM b\nRUN x\nFROM c AS base
FROM base\nARG DIR=/out\nCOPY --from=build $DIR /lib/*.so /app/\nRUN --mount=from=2,source=/w,target=/w x\nCOPY --from=base /a /b\n`);
  const paths = parsed.builders.map(({ name, sources }) => [name, ...sources.map(({ path }) => path)]);
  assert.deepEqual(paths, [["build", "/out", "/lib/*.so"], ["2", "/w"]]);
  assert.equal(parsed.builders[0].text, "FROM a AS tools\nFROM tools AS build\nRUN make\n");
  assert.match(parsed.pinned(() => undefined, new Map([["2", "id"]])), /--from=build .*\n.*--mount=from=id,/);
  const wanted = (names) => parsed.builders.filter((builder) => isWanted(builder, names)).map(({ name }) => name);
  assert.deepEqual([["*"], ["2"], ["*", "2"], []].map(wanted), [["build"], ["2"], ["build", "2"], []]);
});

Deno.test("a stage is not stored if dbuild cannot tell what is taken from it", () => {
  for (
    const [step, expected] of Object.entries({
      "ENV A=/a\nCOPY --from=build $A/b /": /^undefined/,
      "COPY --from=build / /": /all of its files/,
      "COPY --from=build $OF_THE_BASE/b /": /which paths/,
      "COPY --from=build --exclude=$OF_THE_BASE /b /": /which paths/,
    })
  ) assert.match(String(whyNotKept(builderFor(step), parse("FROM a"))), expected, step);
});

Deno.test("a stored stage will do while it has the same key and is young enough", () => {
  for (
    const [stage, given, expected] of [
      [{ built: daysAgo(29) }, {}, /^undefined/],
      [{ built: daysAgo(31) }, {}, /last ran/],
      [{ built: daysAgo(2) }, { maxAge: 864e5 }, /last ran/],
      [{ built: daysAgo(400) }, { maxAge: Infinity }, /^undefined/],
      [{ built: "never" }, {}, /last ran/],
      [{ key: "other" }, {}, /have changed/],
      [{ ranOn: undefined }, {}, /an earlier release of dbuild/],
    ]
  ) {
    assert.match(
      String(whyRun({ key: "k", ranOn: [], built: daysAgo(1), ...stage }, { key: "k", ...given })),
      expected,
    );
  }
});

worldTest("a stage's key covers all that it is built from, apart from patches of the final base", async (world) => {
  const image = (...layers) => ({ id: layers.join(), layers, history: layers });
  const images = (patch) => ({
    os: image(patch),
    base: image(patch, "web"),
    tools: image(patch, "cc"),
    settings: { ...image(patch), history: [patch, "ENV CC=gcc"] },
  });
  const keyOf = async ({ stage = "FROM base", patch = "1", args = {}, files = {}, major = 15 } = {}) => {
    world.folder.write({ "src/main.c": "first", "other": "first", ...files });
    const [builder] =
      parse(`${stage}\nARG V=1\nCOPY src /src\nRUN make\nFROM base\nCOPY --from=0 /out /\n`, args).builders;
    return await stageKey(builder, {
      inputs: { dir: world.folder.dir, containerfile: "Containerfile", parsed: parse(builder.text, args), args },
      base: images(patch).base,
      imageOf: ({ reference }) => Promise.resolve(images(patch)[reference]),
      majorOf: () => Promise.resolve(major),
    });
  };
  for (
    const [stage, change, isSame] of [
      ["FROM base", { patch: "2", files: { other: "second" } }, true],
      ["FROM os", { patch: "2" }, true],
      ["FROM base", { files: { "src/main.c": "second" } }, false],
      ["FROM base", { args: { V: "2" } }, false],
      ["FROM base", { major: 16 }, false],
      ["FROM tools", { patch: "2" }, false],
      ["FROM settings", { patch: "2" }, false],
      ["FROM base\nCOPY --from=tools /cc /", { patch: "2" }, false],
      ["FROM base\nRUN --mount=from=tools,target=/t x", { patch: "2" }, false],
    ]
  ) {
    const [before, after] = [await keyOf({ stage }), await keyOf({ stage, ...change })];
    assert.equal(before.key === after.key, isSame, JSON.stringify([stage, change]));
  }
  assert.deepEqual((await keyOf({ stage: "FROM os" })).ranOn, ["1"]);
  assert.equal(await keyOf({ stage: "FROM unknown" }), undefined);
});

const STAGE = [
  ...["/a/", "/a/first", "/out/", "/out/Main$Inner.class", "/out/a.js", "/out/deep/", "/out/deep/er/"],
  ...["/out/deep/er/b.js", "/out/key", "/out/second => /a/first", "/current -> out/deep", "/cc -> /a/first"],
];

/** The entries that are stored of `STAGE` for some steps. */
async function storedFor(steps) {
  const blocks = STAGE.flatMap((line) => {
    const [path, arrow, link] = line.split(" ");
    const type = { "=>": "1", "->": "2" }[arrow] ?? (path.endsWith("/") ? "5" : "0");
    const body = Buffer.from(type === "0" ? path : "");
    const header = {
      path: path.replace(/\/$/, ""),
      type,
      link,
      size: body.length,
      modified: 9,
      mode: 0o750,
      uid: 7,
      gid: 8,
    };
    return [encodeHeader(header), body, new Uint8Array(paddingAfter(body.length))];
  });
  const archive = selectedArchive(() => entriesOf(ReadableStream.from(blocks), "stage"), builderFor(steps).sources);
  const entries = [];
  for await (const { path, type, link, body, mode, uid, gid, modified } of entriesOf(archive, "stored")) {
    assert.deepEqual([mode, uid, gid, modified], [0o750, 7, 8, 9]);
    const content = Buffer.concat(await Array.fromAsync(body)).toString();
    entries.push(path + ({ 1: `=>${link}`, 2: `->${link}`, 5: "/" }[type] ?? (content === path ? "" : `(${content})`)));
  }
  return entries.sort().join(" ");
}

Deno.test("what later stages take is stored as it is, and nothing else", async () => {
  for (
    const [steps, expected] of Object.entries({
      "COPY --from=build /out/*.class /": "/out/ /out/Main$Inner.class",
      "COPY --from=build out/**/*.js /": "/out/ /out/a.js /out/deep/ /out/deep/er/ /out/deep/er/b.js",
      "COPY --from=build /out/[^Mds]* /none* /": "/out/ /out/a.js /out/key",
      "COPY --from=build /out/[!k]* /": "/out/ /out/key",
      "COPY --from=build /cc /": "/a/ /a/first /cc->/a/first",
      "COPY --from=build /current/er/b.js /": "/current->out/deep /out/ /out/deep/ /out/deep/er/ /out/deep/er/b.js",
      "COPY --from=build /out/second /": "/out/ /out/second(/a/first)",
      "COPY --from=build /out/second /a /": "/a/ /a/first /out/ /out/second=>/a/first",
      "COPY --from=build --exclude=out/deep --exclude=**/[ksM]* /out /": "/out/ /out/a.js",
      "COPY --from=build --exclude=out/* /out /\nCOPY --from=build /out/key /": "/out/ /out/key",
      "COPY --from=build --exclude=/a/first --exclude=first /a /": "/a/ /a/first",
      "RUN --mount=from=build,source=/a,target=/w x": "/a/ /a/first",
    })
  ) assert.equal(await storedFor(steps), expected, steps);
});

worldTest(
  "a patch takes no stage that is foreign, unsigned or withdrawn, or that ran on a withdrawn image",
  async (world) => {
    world.add("os").add("base", { from: `${REGISTRY}/os:latest` })
      .add("app", { from: `${REGISTRY}/base:latest`, config: { build: { reuse_stages: true } } });
    const digestOf = (repository) => repository.tags.get("latest");
    const bad = digestOf(await world.publish("os", { layers: ["bad"] }));
    const other = digestOf(await world.publish("os", { layers: ["other"] }));
    await world.publish("os", { layers: ["good"] });
    await world.publish("base", { layers: ["good", "web"] });
    const plan = await world.plan("app");
    const [target] = plan.targets;
    const stored = await world.build(plan, target, { record: null });
    const ranOn = ["bad", "web"].map(sha256);
    const stage = {
      name: "build",
      key: "k",
      id: `sha256:${stored.image.id}`,
      slot: 0,
      built: daysAgo(1),
      reused: true,
    };
    const publish = (version, stages = [{ ...stage, ranOn }]) => world.publish("app", { version, record: { stages } });
    const withdraw = async (name, digest) => {
      const plan = await world.plan(name);
      const where = {
        plan,
        variant: plan.variants[0],
        snapshot: ownSnapshot({ plan, registries: world.registries() }),
      };
      const entry = { digest, variant: "latest", arch: "amd64", time: daysAgo(0) };
      await changeWithdrawals(where, (list) => ({ ...list, images: [entry] }));
    };
    const why = async (options) => {
      const found = await earlierRelease({ plan, registries: world.registries() }, {
        target,
        isPatch: true,
        ...options,
      });
      return found.whyNone ?? found.stages[0].whyNot ?? whyRun(found.stages[0], { key: "k" }) ?? "reused";
    };
    const app = await publish("1");
    const first = digestOf(app);
    app.tags.set("dbuild-stage.latest.amd64.0", first);
    assert.match(await why(), /no longer has the stored one/);
    app.tags.set("dbuild-stage.latest.amd64.0", world.upload(plan, stored));
    assert.equal(await why(), "reused");
    assert.match(await why({ isPatch: false }), /not a patch/);
    assert.match(await why({ signer: { isSigned: () => false } }), /has not signed/);
    await publish("2", [stage]);
    assert.match(await why(), /an earlier release of dbuild/);
    await publish("3");
    for (
      const [digest, expected] of [[bad, /parent that has been/], [sha256("gone"), /parent that/], [other, /reused/]]
    ) {
      await withdraw("os", digest);
      assert.match(await why(), expected);
    }
    await withdraw("app", first);
    assert.match(await why(), /a withdrawn release had the same/);
  },
);

worldTest("a failure with a reused stage gets one more build, in which every stage runs", async () => {
  for (
    const [reuses, outcomes, expected] of [
      [true, ["passed"], "passed"],
      [true, ["failed", "passed"], "passed"],
      [true, ["broken", "passed"], "passed"],
      [true, ["failed", "failed"], "failed"],
      [true, ["broken", "broken"], "broken"],
      [false, ["failed"], "failed"],
      [false, ["broken"], "broken"],
    ]
  ) {
    const turns = [];
    const attempt = (_, { isPatch, onReuse }) => {
      const outcome = outcomes[turns.push(isPatch) - 1];
      if (isPatch && reuses) onReuse();
      return outcome === "broken" ? Promise.reject(new Failure(outcome)) : Promise.resolve({ outcome });
    };
    const result = await withFallback({ target: { label: "app" } }, { turn: { isPatch: true }, attempt }).catch((
      error,
    ) => error);
    assert.deepEqual([result.outcome ?? result.message, turns], [expected, [true, false].slice(0, outcomes.length)]);
  }
});
