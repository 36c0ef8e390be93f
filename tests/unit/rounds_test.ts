import assert from "node:assert/strict";
import { specFor } from "../../src/cit/tester.ts";
import { Failure } from "../../src/core/errors.ts";
import { testFake } from "../support/fake_app.ts";

const WEB = { port: 8080, health: "/" };
const WITH_PUID = { settings: { Env: ["PUID=1000"] } };
const test = (name, body) => Deno.test({ name, sanitizeOps: false, sanitizeResources: false }, body);

/** Takes one login, keeps its notes in memory, and saves them only when it is stopped. */
const NOTES = {
  start: (disk) => void (disk.memory = disk.saved),
  stop: (disk) => void (disk.saved = disk.memory),
  serve({ method, url, headers }, disk) {
    if (method === "POST") {
      if (disk.memory) return new Response("seeded twice", { status: 409 });
      disk.memory = "my note";
      return new Response("", { headers: { "set-cookie": "session=1" } });
    }
    if (!url.endsWith("/notes")) return new Response("hello");
    return headers.get("cookie") === "session=1" ? new Response(disk.memory ?? "") : new Response("", { status: 401 });
  },
};
const SEEDED = {
  ...WEB,
  seed: [{ http: "/notes", method: "POST", status: 200 }],
  checks: [{ http: "/notes", status: 200, contains: "my note" }],
};

test("the whole test is the default, the keys shorten it, and the flags override the keys", () => {
  const off = { settle: 0, restart: false, upgrade: false };
  for (
    const [cit, options, expected] of [
      [{}, {}, [15, true, true]],
      [off, {}, [0, false, false]],
      [off, { upgrade: true }, [0, false, true]],
      [off, { thorough: true }, [15, true, true]],
      [{ settle: 40 }, { thorough: true }, [40, true, true]],
      [{}, { quick: true }, [0, false, false]],
      [{}, { skipUpgrade: "the commit says so" }, [15, true, false]],
      [{}, { backend: "appjail" }, [15, false, false]],
      [{ mode: "command" }, {}, [15, false, false]],
    ]
  ) {
    const project = { dir: "/nowhere", cit, services: [] };
    const { settle, restart, upgrade } = specFor({ project }, { backend: "podman", ...options });
    assert.deepEqual([settle, restart, upgrade], expected, JSON.stringify([cit, options]));
  }
});

test("an inherited PUID counts only in an image that starts as root", () => {
  const project = { dir: "/nowhere", cit: {}, services: [] };
  for (const [User, expected] of Object.entries({ "": "image", root: "image", "0:0": "image", bsd: false })) {
    const image = { labels: {}, settings: { ...WITH_PUID.settings, User } };
    assert.equal(specFor({ project, image }, { backend: "podman" }).puid, expected, User);
  }
});

test("the seed runs once on each set of volumes, and its data and cookies last through every round", async () => {
  const image = { ...NOTES, ...WITH_PUID };
  const whole = await testFake(image, { cit: SEEDED, published: image });
  assert.equal(whole.failure, undefined);
  assert.deepEqual(whole.starts, ["new as 1000", "new as 1000", "old as 1000", "new as 1000", "new as 1234"]);
  const firstRelease = await testFake(image, { cit: SEEDED });
  assert.equal(firstRelease.failure, undefined);
  assert.deepEqual(firstRelease.starts, ["new as 1000", "new as 1000", "new as 1234"]);
  const short = await testFake(image, { cit: { ...SEEDED, restart: false, upgrade: false }, published: image });
  assert.deepEqual([short.failure, short.starts], [undefined, ["new as 1000", "new as 1234"]]);
});

test("each round catches its own fault, and the rounds after it are left out", async () => {
  const old = { start: (disk) => void (disk.format = 1) };
  for (
    const [image, cit, failure, starts] of [
      [{ livesMs: 100 }, { settle: 0.4 }, /^running: exited with code 1/, 1],
      [{ start: (disk) => disk.once ? 3 : void (disk.once = true) }, {}, /^restart: after a restart, .* code 3/, 2],
      [
        { start: (disk) => disk.format ? 4 : undefined },
        {},
        /^upgrade: on the data of the published 1.0, .* code 4/,
        4,
      ],
      [{ ...NOTES, stop() {} }, SEEDED, /^restart: after a restart, the check/, 2],
    ]
  ) {
    const result = await testFake(image, { cit: { ...WEB, ...cit }, published: old });
    assert.match(result.failure, failure);
    assert.equal(result.starts.length, starts);
  }
});

test("the upgrade is skipped only if the published image does not start", async () => {
  const refuses = { start: (disk) => disk.format ? 4 : undefined };
  const writes = { start: (disk) => void (disk.format = 1) };
  const results = await Promise.all([
    { ...writes, port: 9090 },
    { ...writes, serve: () => new Response("", { status: 500 }) },
    { start: (disk) => disk.format = 1 },
  ].map((published) => testFake(refuses, { cit: WEB, published })));
  assert.deepEqual(results.map(({ gates }) => gates.upgrade.verdict), ["fail", "fail", "skip"]);
  assert.match(results[2].gates.upgrade.message, /the published 1.0 does not start/);
  assert.equal(results[2].leftOut, undefined);
});

test("versions and files are compared where the published image does not run", async () => {
  const [runs, exits] = [{ version: "1.0" }, { version: "1.0", start: () => 1 }];
  const lost = { "lost-version": "failure" };
  for (
    const [image, others, findings] of [
      [{}, { cit: WEB, published: exits }, lost],
      [{}, { cit: { ...WEB, upgrade: false }, published: runs }, lost],
      [{ start: () => 1 }, { published: exits }, { ...lost, "exits:1": "warning" }],
      [{ version: "1.1" }, { cit: WEB, published: exits }, {}],
      [{}, { cit: WEB, published: runs, options: { skipUpgrade: "the commit says so" } }, {}],
      [{}, { cit: WEB, published: runs, options: { quick: true } }, {}],
    ]
  ) assert.deepEqual((await testFake(image, others)).findings, findings, JSON.stringify(others));
  const offline = await testFake({}, { cit: { ...WEB, upgrade: false }, published: new Failure("no answer") });
  assert.deepEqual([offline.failure, offline.gates.upgrade.message], [undefined, "no answer"]);
});

test("a seed that only the new version takes leaves out the checks, and not the upgrade", async () => {
  const published = {
    start: (disk) => void (disk.format = 1),
    serve: ({ method }) => new Response("", { status: method === "POST" ? 404 : 200 }),
  };
  const good = await testFake(NOTES, { cit: SEEDED, published });
  assert.deepEqual([good.failure, good.findings], [undefined, { "unseeded-upgrade": "warning" }]);
  const bad = await testFake({ ...NOTES, start: (disk) => disk.format ? 4 : NOTES.start(disk) }, {
    cit: SEEDED,
    published,
  });
  assert.match(bad.failure, /^upgrade: /);
});

test("a registry that cannot be read leaves the pass incomplete, or fails a test that must be whole", async () => {
  const published = new Failure("cannot read the registry");
  const offline = await testFake({}, { cit: WEB, published });
  assert.equal(offline.failure, undefined);
  assert.match(offline.leftOut, /the upgrade was left out.*cannot read the registry/);
  assert.match(
    (await testFake({}, { cit: WEB, published, options: { mustBeWhole: true } })).failure,
    /^upgrade: cannot read/,
  );
  assert.equal((await testFake({}, { cit: { ...WEB, upgrade: false }, published })).leftOut, undefined);
});

test("without a cit section, a container may exit as the published one does", async () => {
  const exits = (code) => ({ start: () => code });
  for (
    const [image, others, passes] of [
      [exits(0), { published: exits(0) }, true],
      [exits(0), { sibling: exits(0) }, true],
      [exits(0), { published: exits(0), options: { skipUpgrade: "the commit says so" } }, true],
      [exits(127), { published: exits(0) }, false],
      [exits(0), { published: {} }, false],
      [exits(0), { published: {}, sibling: exits(0) }, false],
      [exits(0), {}, false],
      [exits(0), { config: { cit: { ignore: [{ id: "exits:0", reason: "a language" }] } } }, true],
      [exits(0), { published: exits(0), config: { cit: { ignore: [{ id: "idle", reason: "meant" }] } } }, true],
      [exits(0), { published: new Failure("offline") }, false],
      [exits(0), { published: exits(0), cit: { mode: "shell" } }, false],
    ]
  ) assert.equal((await testFake(image, others)).failure === undefined, passes, JSON.stringify(others));
});

test("an app that dies with another PUID fails, unless that flaw is old and the test was not asked for", async () => {
  const flawed = { ...WITH_PUID, start: (_, env) => env.PUID === "1000" ? undefined : 13 };
  const off = { ...WEB, upgrade: false };
  for (
    const [cit, published, result] of [
      [WEB, undefined, "failure"],
      [WEB, WITH_PUID, "failure"],
      [WEB, flawed, "warning"],
      [off, flawed, "warning"],
      [{ ...WEB, ignore: [{ id: "second-owner" }] }, undefined, "ignored"],
    ]
  ) {
    const { findings, failure } = await testFake(flawed, { cit, published });
    assert.deepEqual([findings, !!failure], [{ "second-owner": result }, result === "failure"]);
  }
  assert.match((await testFake(flawed, { cit: { ...WEB, puid: true }, published: flawed })).failure, /^re-chown: /);
  assert.deepEqual((await testFake({ ...flawed, lacksUser: true }, { cit: off })).starts, [
    "new as 1000",
    "new as 1000",
  ]);
});

test("an app that only half works with another PUID does not keep a patch out, if it always did", async () => {
  const proxied = {
    ...WITH_PUID,
    start: (disk, env) => void (disk.isDown = env.PUID !== "1000"),
    serve: (_, disk) => new Response("", { status: disk.isDown ? 502 : 200 }),
  };
  const broken = { ...WITH_PUID, serve: () => new Response("", { status: 502 }) };
  const results = await Promise.all(
    [proxied, WITH_PUID, broken].map((published) => testFake(proxied, { cit: { ...WEB, upgrade: false }, published })),
  );
  assert.deepEqual(results.map(({ findings }) => findings["second-owner"]), ["warning", "failure", "failure"]);
});

test("a host that fails under the published image makes no flaw old", async () => {
  const flawed = { ...WITH_PUID, start: (_, env) => env.PUID === "1000" ? undefined : 13 };
  const published = {
    start(_, env) {
      if (env.PUID !== "1000") throw new Failure("no space left on device");
    },
  };
  assert.deepEqual((await testFake(flawed, { cit: WEB, published })).findings, { "second-owner": "failure" });
});

test("a ready line that comes only on empty volumes fails only if it came on old data before", async () => {
  const once = {
    start: (disk) => void (disk.starts = (disk.starts ?? 0) + 1),
    log: (disk) => disk.starts === 1 ? ["up"] : [],
  };
  const cit = { ready: "up", restart: false };
  const results = await Promise.all(
    [once, { ...once, log: () => ["up"] }].map((published) => testFake(once, { cit, published })),
  );
  assert.deepEqual(results.map(({ findings }) => findings["never-ready:upgrade"]), ["warning", "failure"]);
});

test("an error in the log is new only if the published image does not log it in the same test", async () => {
  const grumbles = {
    start: (disk) => void (disk.starts = (disk.starts ?? 0) + 1),
    log: (disk) => disk.starts > 1 ? ["ERROR stale lock"] : [],
  };
  assert.deepEqual((await testFake(grumbles, { cit: WEB, published: grumbles })).findings, {});
  assert.deepEqual((await testFake(grumbles, { cit: WEB, published: {} })).findings, {
    "log-error:error stale lock": "warning",
  });
});

test("the published image gets time to write its data after its port has opened", async () => {
  const published = { start: (disk) => void setTimeout(() => disk.format = 1, 100) };
  const refuses = { start: (disk) => disk.format ? 4 : undefined };
  assert.match(
    (await testFake(refuses, { cit: { ...WEB, settle: 1, restart: false }, published })).failure,
    /^upgrade: /,
  );
});

test("a host that cannot start the published image is no evidence that the image does not start", async () => {
  const failing = (text) => ({
    start: () => {
      throw new Failure("cannot start the container:", { details: [text] });
    },
  });
  const options = { mustBeWhole: true };
  const full = await testFake({}, { cit: WEB, published: failing("no space left on device"), options });
  assert.match(full.failure, /^upgrade: cannot run the published 1.0/);
  assert.ok(full.isInconclusive);
  const broken = await testFake({}, { cit: WEB, published: failing('"app": executable file not found'), options });
  assert.deepEqual([broken.failure, broken.leftOut], [undefined, undefined]);
});

test("a failure that only the published image could have excused is not held against the image", async () => {
  const published = new Failure("cannot read the registry");
  const language = await testFake({ start: () => 0 }, { published });
  assert.ok(language.failure && language.isInconclusive);
  assert.equal((await testFake({ start: () => 0 }, { cit: WEB, published })).isInconclusive, false);
  assert.ok((await testFake({}, { cit: WEB, published, options: { upgrade: true } })).isInconclusive);
});

test("without a volume, the upgrade round gets the seed again", async () => {
  assert.equal((await testFake(NOTES, { cit: { ...SEEDED, volumes: [] }, published: NOTES })).failure, undefined);
});

test("a 403 or 404 of the health path warns, and cit.status decides", async () => {
  const answering = (...statuses) => ({
    serve: () =>
      new Response("", { status: statuses.length > 1 ? statuses.shift() : statuses[0], headers: { location: "/" } }),
  });
  const health = async (statuses, cit, failOnWarning = true) =>
    (await testFake(answering(...statuses), {
      cit: { ...WEB, restart: false, upgrade: false, ...cit },
      options: { failOnWarning },
    })).failure;
  const rows = [
    [health([404], {}, false)],
    [health([403]), /^health: .* HTTP 403/],
    [health([401])],
    [health([404, 200])],
    [health([404], { status: 404 })],
    [health([302], { status: [200, 302] })],
    [health([401], { status: [200] }), /HTTP 401, which cit.status does not list/],
    [health([200], { ready: "never" }), /^ready: /],
  ];
  for (const [failure, pattern = /^passes$/] of rows) assert.match(await failure ?? "passes", pattern);
});

test("a seed that fails ends the test, and quotes the error page", async () => {
  const serve = ({ method }) => new Response("<h1>No  database</h1>", { status: method === "POST" ? 500 : 200 });
  const { gates, starts } = await testFake({ serve }, { cit: SEEDED });
  assert.deepEqual([gates["seed 1"].verdict, gates["check 1"].verdict, starts], ["fail", "skip", ["new"]]);
  assert.match(gates["seed 1"].details.join(), /starts with "No database"/);
});
