import assert from "node:assert/strict";
import { unfinishedBuild } from "../../src/build/attempts.ts";
import { buildOrPatch } from "../../src/pipeline/new_version.ts";
import { IMAGE_RULES } from "../../src/generate/lint/image.ts";
import { historiesOf } from "../../src/release/published.ts";
import { writeStatusPage } from "../../src/report/status_page.ts";
import { messageFor } from "../../src/report/webhook.ts";
import { assessFleet } from "../../src/fleet/assessing.ts";
import { MemoryPodman } from "../support/memory_podman.ts";
import { catalogue, pkgDatabase, vuxml } from "../support/packages.ts";
import { ciRun, command, dailyRun, standing } from "../support/runs.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const ADDRESS = "http://app.example/latest";
const LABELS = `LABEL io.daemonless.upstream-url="${ADDRESS}"\nLABEL io.daemonless.upstream-jq=".tag"`;
const TAKES_VERSION = `ARG UPSTREAM_VERSION\n${LABELS}`;

const release = (world, tag) => world.web.files[ADDRESS] = JSON.stringify({ tag });
const resultOf = (world, name) => world.results.find(({ project }) => project === name);
const outcomes = (world) => world.results.map(({ project, result }) => `${project} ${result}`).sort().join(", ");
const published = (world, name = "app") => world.web.repository(`${REGISTRY}/${name}`).versionsAt("latest");
const patchBase = (world) => world.folder.write({ "base/root/patch": crypto.randomUUID() });
const addApp = (world, options) =>
  world.add("app", { from: `${REGISTRY}/base:latest`, steps: TAKES_VERSION, ...options });

/** A test with a base, and an app on it whose upstream has v1.2. */
function upstreamTest(name, body) {
  worldTest(name, (world) => {
    world.podman = world.use(new MemoryPodman(world.web));
    addApp(world.add("base"));
    release(world, "v1.2");
    return body(world);
  });
}

for (const [step, error] of [["build", /RUN make/], ["test", /command gate/]]) {
  upstreamTest(`a version that fails its ${step} waits, while the patch goes out`, async (world) => {
    world.add("child", { from: `${REGISTRY}/app:latest`, files: { "root/version": "7" } });
    await dailyRun(world);
    assert.equal(await dailyRun(world), "");

    release(world, "v2.0");
    world.podman.broken["2.0"] = step;
    patchBase(world);
    const reports = { test: { json: "cit-result.json", junit: "junit.xml", report: "cit-results" } };
    const read = (file) => Deno.readTextFileSync(world.folder.path(file));
    await assert.rejects(dailyRun(world, reports), /the patch for 1.2 is out, and version v2.0 is waiting/);
    assert.equal(outcomes(world), "app published, base published, child published");
    assert.deepEqual(world.podman.versions.filter(Boolean), ["v1.2", "v2.0", "v1.2"]);
    assert.equal(published(world), "1.2");
    assert.equal(await standing(world), "outdated upstream: upstream has v2.0, and the image has 1.2");
    assert.equal(await standing(world, { name: "child" }), "current");
    assert.equal(resultOf(world, "app").waiting_version, "v2.0");
    assert.match(resultOf(world, "app").error, error);
    assert.equal(JSON.parse(read("app/cit-result.json")).result, "fail");
    assert.match(read("app/junit.xml"), /<(error|failure) /);

    const lastRun = { time: "now", error: "failed", images: world.results };
    const assessments = await assessFleet(await world.fleet(), { registries: world.registries() });
    const status = { assessments, graph: [], broken: [], retired: [], histories: [], lastRun };
    const page = Deno.readTextFileSync(writeStatusPage(world.folder.path(".status"), status));
    const { text } = messageFor(lastRun, new URL("https://hooks.slack.com/x"));
    for (const report of [world.table, page, text]) {
      assert.match(report, /patch for 1.2 is out, and version v2.0 is waiting/);
    }
    assert.match(text, /^dbuild: 1 failed, 3 published\nfailed app/);

    const writes = world.web.writes.length;
    world.podman.builds = [];
    await assert.rejects(dailyRun(world, reports), /latest version v2.0 is waiting/);
    assert.deepEqual(world.podman.builds, ["app"]);
    assert.equal(resultOf(world, "child").version, "7");
    assert.throws(() => read("child/cit-result.json"), Deno.errors.NotFound);
    assert.equal(unfinishedBuild((await world.plan("child")).targets[0]).value, false);
    assert.equal(outcomes(world), "app failed, base current, child unchanged");
    assert.equal(world.web.writes.length, writes);
    assert.equal(JSON.parse(read("app/cit-result.json")).result, "fail");

    world.folder.write({ "child/root/file": "2" });
    await assert.rejects(dailyRun(world), /is waiting/);
    assert.equal(outcomes(world), "app failed, base current, child published");

    release(world, "v2.1");
    await dailyRun(world);
    assert.equal(outcomes(world), "app published, base current, child published");
    assert.equal(published(world), "2.1");
    assert.equal(await dailyRun(world), "");
  });
}

upstreamTest("a version that fails only its audit waits too, and a sound one goes out", async (world) => {
  world.folder.write({ "vuln.xml": vuxml([["curl-1", "curl", "8.2"]]) });
  Deno.env.set("DBUILD_VULNDB", world.folder.path("vuln.xml"));
  for (const [version, curl] of [["1.2", "8.2"], ["2.0", "8.1"], ["2.1", "8.2"]]) {
    world.podman.filesOf[version] = { "/var/db/pkg/local.sqlite": pkgDatabase({ curl }) };
  }
  await dailyRun(addApp(world, { config: { audit: { fail: "any" } } }));
  release(world, "v2.0");
  patchBase(world);
  await assert.rejects(
    dailyRun(world),
    /the patch for 1.2 is out, and version v2.0 is waiting: the audit has 1 finding/,
  );
  assert.equal(published(world), "1.2");
  release(world, "v2.1");
  await dailyRun(world);
  assert.equal(published(world), "2.1");
});

upstreamTest("a waiting child of a waiting parent gets no second build", async (world) => {
  await dailyRun(world.add("child", { from: `${REGISTRY}/app:latest`, steps: TAKES_VERSION }));
  release(world, "v2.0");
  Object.assign(world.podman, { broken: { "2.0": "build" }, builds: [] });
  await assert.rejects(dailyRun(world), /is waiting/);
  assert.deepEqual(world.podman.builds, ["app", "child"]);
});

upstreamTest(
  "a parent that waits is no child's reason in the history, and leaves no build unfinished",
  async (world) => {
    const child = { from: `${REGISTRY}/app:latest`, config: { publish: { history: true } } };
    world.add("idle", child).add("child", { ...child, steps: TAKES_VERSION, files: { "root/version": "1.2" } });
    await dailyRun(world);
    release(world, "v2.0");
    world.podman.broken["2.0"] = "build";
    world.folder.write({ "child/root/version": "2.1" });
    await assert.rejects(dailyRun(world, { allowOlder: true }), /is waiting/);
    assert.equal(outcomes(world), "app failed, base current, child published, idle unchanged");
    const [{ releases }] = await historiesOf(await world.plan("child"), world.registries());
    assert.match(releases[0].reason, /upstream has v2.0/);
    assert.doesNotMatch(releases[0].reason, /is rebuilt/);
    assert.equal(unfinishedBuild((await world.plan("idle")).targets[0]).value, false);
  },
);

upstreamTest("the dry run and the provenance name the version that a build gets", async (world) => {
  await dailyRun(world, { attach: true });
  const blobs = [...world.web.repository(`${REGISTRY}/app`).blobs.values()].map((blob) => Buffer.from(blob).toString());
  const { predicate } = JSON.parse(blobs.find((text) => text.includes("slsa.dev/provenance")));
  assert.equal(predicate.buildDefinition.externalParameters.args.UPSTREAM_VERSION, "v1.2");

  release(world, "v1.1");
  await command(patchBase(world) && world, "ci-run --connection=amd64", { name: "base" });
  for (const [line, version] of [["build", "v1.1"], ["ci-run --if-outdated", "v1.2"]]) {
    let printed = "";
    Deno.stdout.writeSync = (bytes) => (printed += Buffer.from(bytes), bytes.length);
    await command(world, `${line} --dry-run --connection=amd64`);
    assert.match(printed, new RegExp(`^  UPSTREAM_VERSION=${version}$`, "m"));
  }
});

upstreamTest("a newer package is a patch too, also for an image whose build was given no version", async (world) => {
  world.add("app", { steps: TAKES_VERSION });
  const repositories = [{ name: "Ports", url: "http://pkg.example/ports", isEnabled: true }];
  await world.publish("app", {
    version: "1.2",
    record: { packages: { installed: [["curl", "8.1", "Ports"]], repositories } },
  });
  world.web.files["http://pkg.example/ports/packagesite.pkg"] = await catalogue({ curl: "8.2" });
  release(world, "v2.0");
  world.podman.broken["2.0"] = "test";
  await assert.rejects(dailyRun(world), /the patch for 1.2 is out/);
  assert.deepEqual(world.podman.versions.filter(Boolean), ["v2.0", "v1.2"]);
});

upstreamTest("a second build that has another version, or fails too, is not published", async (world) => {
  await dailyRun(world);
  release(world, "v2.0");
  world.podman.broken["2.0"] = "test";
  world.folder.write({ "app/root/file": "2" });
  const writes = world.web.writes.length;
  await assert.rejects(dailyRun(world, { build: { version: "2.0" } }), /built again for 1.2 but has 2.0/);
  world.podman.broken["1.2"] = "test";
  await assert.rejects(dailyRun(world), /1 of 1 failed/);
  assert.equal(outcomes(world), "app failed, base current");
  assert.equal(world.web.writes.length, writes);
});

upstreamTest("without the argument or a stored stage, there is no second build", async (world) => {
  addApp(world, { steps: LABELS });
  await dailyRun(world, { build: { version: "1.2" } });
  release(world, "v2.0");
  world.podman.broken["2.0"] = "test";
  world.folder.write({ "app/root/file": "2" });
  await assert.rejects(dailyRun(world, { build: { version: "2.0" } }), /1 of 1 failed/);
  assert.deepEqual(world.podman.builds, ["base", "app", "app"]);
});

upstreamTest("a version that waits holds back no other variant or architecture", async (world) => {
  const variants = [{ tag: "latest" }, { tag: "old", args: { UPSTREAM_VERSION: "0.9" } }];
  const architectures = ["amd64", "aarch64"];
  world.add("base", { config: { build: { architectures } } });
  addApp(world, { config: { build: { variants, architectures } } });
  await dailyRun(world);
  release(world, "v2.0");
  world.podman.broken["2.0"] = "build";
  patchBase(world);
  await assert.rejects(dailyRun(world), /is waiting/);
  assert.deepEqual(world.results.map(({ result }) => result), Array(6).fill("published"));
  assert.match(await standing(world), /^(outdated upstream: [^:]*\n){2}current\ncurrent$/);
});

upstreamTest("a pinned version wins, and a newer upstream does not outdate it", async (world) => {
  for (
    const [config, buildArgs, version] of [[
      { build: { variants: [{ tag: "latest", args: { UPSTREAM_VERSION: "1.0" } }] } },
      {},
      "1.0",
    ], [{}, { UPSTREAM_VERSION: "1.1" }, "1.1"]]
  ) {
    await ciRun(addApp(world, { config }), { selection: { buildArgs } });
    assert.equal(published(world), version);
    assert.match(
      await standing(world, { selection: { buildArgs }, withUnwatched: true }),
      /^current .*UPSTREAM_VERSION pins it/,
    );
  }
});

upstreamTest("an image that was built with the argument's default stays current, and is patched", async (world) => {
  addApp(world, { steps: `ARG UPSTREAM_VERSION=1.2\n${LABELS}` });
  await world.publish("base");
  await world.publish("app", { version: "1.2" });
  assert.equal(await standing(world), "current");
  await dailyRun(patchBase(world) && world);
  assert.deepEqual(world.podman.versions.filter(Boolean), ["1.2"]);
});

upstreamTest("a patch keeps its version while upstream is down or names an older one", async (world) => {
  await dailyRun(world);
  for (const answer of [404, '{"tag": "v1.1"}']) {
    world.web.files[ADDRESS] = answer;
    patchBase(world);
    await dailyRun(world);
    assert.equal(outcomes(world), "app published, base published");
  }
  assert.deepEqual(world.podman.versions.filter(Boolean), ["v1.2", "v1.2", "v1.2"]);
});

upstreamTest("no build gets a failed lookup, or text that a shell would read", async (world) => {
  world.add("app", { steps: TAKES_VERSION });
  for (const tag of [404, null, "1.0; touch x", "1 2", "`id`", "-rf", "1/../../x", "1*", "1'"]) {
    world.web.files[ADDRESS] = tag === 404 ? tag : JSON.stringify({ tag });
    await assert.rejects(ciRun(world), /no version to build: .*pass --build-arg UPSTREAM_VERSION=VERSION/, String(tag));
  }
  assert.ok(!world.podman.builds.includes("app"));
  for (const tag of ["release-2.4", "2.5.0+build.5", "app@2.6.0", "3.0.0-rc.1"]) {
    release(world, tag);
    await ciRun(world, { force: true });
    assert.equal(published(world), tag);
  }
});

const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toISOString();
const FETCHES = "ADD https://x.example/a /a";

worldTest("an image with unwatched inputs is outdated after 30 days, if it really is that old", async (world) => {
  const stages = [{ name: "build", key: "k", id: "i", slot: 0, built: daysAgo(40.5), reused: true }];
  const CASES = [
    [
      { created: daysAgo(31.5) },
      /^outdated age: the image is 31 days old, .* 30 days for an image with unwatched inputs$/,
    ],
    [{ created: daysAgo(29) }, /^current$/],
    [{ created: daysAgo(400), max_age: "never" }, /^current$/],
    [{ created: daysAgo(400), steps: "" }, /^current$/],
    [{ labels: { "org.opencontainers.image.created": "2001-01-01T00:00:00Z" } }, /^current$/],
    [{ created: "2001-01-01T00:00:00Z" }, /^current$/],
    [{ created: "2001-01-01T00:00:00Z", record: { built: daysAgo(31) } }, /^outdated age/],
    [{ record: { stages } }, /^outdated age: the stage build is 40 days old/],
  ];
  for (const [{ max_age, steps = FETCHES, ...image }, expected] of CASES) {
    await world.add("app", { steps, config: { build: { max_age } } }).publish("app", image);
    assert.match(await standing(world), expected, JSON.stringify(image));
  }
});

upstreamTest("an old stored stage keeps no patch out while a version waits", async (world) => {
  const stages = [{ name: "build", key: "k", id: "i", slot: 0, built: daysAgo(40), reused: true }];
  await world.publish("base");
  addApp(world, { steps: `${LABELS}\n${FETCHES}`, config: { build: { reuse_stages: true } } });
  await world.publish("app", { version: "1.2", record: { stages } });
  release(world, "v2.0");
  const all = await assessFleet(await world.fleet(), { registries: world.registries() });
  const assessment = all.find(({ plan }) => plan.project.name === "app");
  assert.deepEqual(assessment.reasons.map(({ kind }) => kind), ["upstream", "age"]);
  const start = { target: assessment.target, assessment, reasons: [...assessment.reasons, { kind: "base" }] };
  const attempt = (from, { isPatch, isAnyAge }) =>
    Promise.resolve({ ...from, tests: [], outcome: isPatch && isAnyAge ? "passed" : "failed" });
  const { outcome, waiting } = await buildOrPatch(start, { run: { session: world.session }, turn: {}, attempt });
  assert.deepEqual([outcome, waiting.version], ["passed", "v2.0"]);
});

upstreamTest("the default age leads to one rebuild, whatever SOURCE_DATE_EPOCH says", async (world) => {
  await world.publish("base");
  await addApp(world, { steps: FETCHES }).publish("app", { created: daysAgo(31) });
  Deno.env.set("SOURCE_DATE_EPOCH", "1000000");
  assert.deepEqual([await dailyRun(world), await dailyRun(world)], ["rebuild", ""]);
});

worldTest("lint names an upstream label whose argument its stage does not declare", async (world) => {
  const label = 'LABEL a=b \\\n  io.daemonless.upstream-url="${URL}"';
  const CASES = [
    [`ARG URL=${ADDRESS}\nFROM scratch\n${label}`, 1],
    [`FROM scratch AS build\nARG URL=${ADDRESS}\nFROM scratch\n${label}`, 1],
    [`ARG URL=${ADDRESS}\nFROM scratch\nARG URL\n${label}`, 0],
    [`FROM scratch\nENV URL=${ADDRESS}\n${label}`, 0],
    ['FROM scratch\nLABEL io.daemonless.upstream-url=""', 0],
    [`ARG URL=${ADDRESS}\nFROM scratch\nARG URL=""\n${label}`, 0],
    [`FROM scratch\n${label}\nARG URL=${ADDRESS}`, 1],
    [`FROM scratch AS build\nARG URL=${ADDRESS}\nFROM scratch\nARG URL\nCOPY --from=build /a /a\n${label}`, 1],
    // Another variant, or the command line, may give the value.
    [`FROM scratch\nARG URL\n${label}`, 0],
    [`FROM scratch AS full\nARG URL=${ADDRESS}\n${label}\nFROM full\nLABEL io.daemonless.upstream-url=""`, 0],
    [`FROM scratch\nARG URL=${ADDRESS}\n${label}\nLABEL io.daemonless.upstream-url=""`, 0],
  ];
  for (const [Containerfile, count] of CASES) {
    const { project } = await world.add("app", { files: { Containerfile } }).plan("app");
    const found = IMAGE_RULES.flatMap((rule) => rule(project));
    assert.equal(
      found.filter(({ message }) => /upstream-url is empty.* ARG URL/.test(message)).length,
      count,
      Containerfile,
    );
  }
});
