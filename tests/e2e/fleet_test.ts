import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { labTest, ON_DEBIAN, podman, variants } from "../support/lab.ts";
import { DATABASE, pkgDatabase, serveFiles, vuxml } from "../support/packages.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { startHost } from "../support/remote.ts";
import { pathWith, sh } from "../support/shell.ts";

const RUN = "ci-run --projects . --if-outdated";
const NAMES = ["base", "mid", "leaf", "other"];
const build = variants({ tag: "15.1", aliases: ["15", "latest"] });

function family() {
  return new Fleet().add("base", { config: { build }, files: { "root/abi": "1" } })
    .add("mid", { from: "base:15", steps: "RUN grep -q 1 /abi" }).add("leaf", { from: "mid:latest" }).add("other");
}

const results = ({ stderr }) =>
  Object.fromEntries(
    [
      ...stderr.slice(stderr.lastIndexOf("\nProject ")).matchAll(
        /^(\w+) .*? {2}(current|published|passed|failed:|blocked)/gm,
      ),
    ]
      .map(([, name, result]) => [name, result.replace(":", "")]),
  );
const digests = (fleet) =>
  Promise.all(NAMES.map(async (name) => (await ghcr.manifest(fleet.member(name), "latest"))?.digest));
const layers = async (fleet, name) =>
  (await ghcr.get(fleet.member(name), `blobs/${(await ghcr.manifest(fleet.member(name), "latest")).config.digest}`))
    .rootfs.diff_ids;

labTest("graph resolves arguments, aliases and COPY --from, and names a cycle", async () => {
  const fleet = family();
  fleet.add("self", { from: "self:latest", steps: `COPY --from=${fleet.registry}/other /a /a` });
  const short = (text) => text.replaceAll(`${fleet.registry}/`, "");
  const { images } = JSON.parse(short((await fleet.ok("graph --projects . -f json")).stdout));
  assert.deepEqual(Object.fromEntries(images.map(({ image, parents }) => [image, parents])), {
    "base:15.1": ["localhost/lab-base"],
    "leaf:latest": ["mid:latest"],
    "mid:latest": ["base:15.1"],
    "other:latest": ["localhost/lab-base"],
    "self:latest": ["other:latest"],
  });
  assert.match(
    short((await fleet.ok("graph --projects .")).stdout),
    /^localhost\/lab-base\n├── base:15.1\n│ {3}└── mid:latest\n│ {7}└── leaf/,
  );
  assert.equal((await fleet.ok("graph --projects . -f mermaid")).stdout.match(/ --> /g).length, 5);
  const { waves } = JSON.parse((await fleet.ok("detect --projects .")).stdout);
  assert.deepEqual(waves.map(({ include }) => include.map(({ project }) => project)), [["base", "other"], [
    "mid",
    "self",
  ], ["leaf"]]);
  fleet.add("base", { from: "leaf:latest", config: { build } });
  assert.match(
    short((await fleet.fails("graph --projects .")).stderr),
    /cycle: base:15.1 → leaf:latest → mid:latest → base:15.1/,
  );
});

labTest("one unreadable project is reported by every command, and stops no other", async () => {
  const fleet = new Fleet().add("good").add("bad", { files: { [CONFIG]: "cit: {mode: helth}" } }).write({
    "notes/README.md": "",
  });
  assert.match((await fleet.fails("lint --projects .")).stdout, /^bad\/.daemonless\/config.yaml:1:13: error/m);
  assert.equal(
    (await fleet.fails("generate --projects .", /bad: .*helth/)).stdout,
    "=== Generated good/README.md ===\n",
  );
  for (const command of ["graph", "detect", "outdated"]) {
    assert.match(
      (await fleet.fails(`${command} --projects .`, /bad: .*helth/, /1 project could not be read: bad/)).stdout,
      /good:latest/,
    );
  }
  assert.deepEqual(results(await fleet.fails(`${RUN} --together`)), { good: "blocked", bad: "failed" });
  assert.deepEqual(results(await fleet.fails(RUN)), { good: "published", bad: "failed" });
  await fleet.fails("lint --projects notes", /no project in notes/);
});

labTest("parents go first, a failure stops only descendants, and the next run goes on from there", async () => {
  const fleet = family();
  const files = await sh("find . -type f | sort | xargs sha1sum", { cwd: fleet.dir });
  assert.deepEqual(Object.values(results(await fleet.ok(RUN))), Array(4).fill("published"));
  assert.equal(await sh("find . -type f ! -path '*/cit-result*' | sort | xargs sha1sum", { cwd: fleet.dir }), files);
  assert.deepEqual(NAMES.map((name) => fleet.json(`${name}/cit-result.json`).result), Array(4).fill("pass"));
  assert.deepEqual(Object.values(results(await fleet.ok(RUN))), Array(4).fill("current"));
  const before = await digests(fleet);

  fleet.write({ "base/root/abi": "2", "other/root/www/other": "second" });
  const { waves } = JSON.parse((await fleet.ok("detect --projects . --if-outdated")).stdout);
  assert.deepEqual(waves.map(({ include }) => include.length), [2, 1, 1]);
  assert.deepEqual(results(await fleet.fails(`${RUN} --together`)), {
    base: "blocked",
    mid: "failed",
    leaf: "blocked",
    other: "blocked",
  });
  assert.deepEqual(await digests(fleet), before);
  assert.doesNotMatch(
    await podman("images", "--format={{.Repository}}:{{.Tag}}"),
    new RegExp(`${fleet.name}/\\w+:(?!build-)`),
  );

  assert.deepEqual(results(await fleet.fails(RUN, /1 project failed: mid/)), {
    base: "published",
    mid: "failed",
    leaf: "blocked",
    other: "published",
  });
  assert.equal(fleet.json("leaf/cit-result.json").result, "fail");
  fleet.add("mid", { from: "base:15" });
  assert.deepEqual(results(await fleet.ok(`${RUN} --together`)), {
    base: "current",
    mid: "published",
    leaf: "published",
    other: "current",
  });
  const base = await layers(fleet, "base");
  assert.deepEqual((await layers(fleet, "leaf")).slice(0, base.length), base);
  await fleet.ok("outdated --projects . --check --report status");
  assert.match(fleet.read("status/index.html"), /4 current[^]*>base<[^]*>mid<[^]*>leaf</);
});

labTest(
  "variants may build on each other, across projects too, and nothing is published on an unpublished parent",
  async () => {
    const fleet = new Fleet();
    fleet.add("base", {
      files: {
        "Containerfile.full":
          `FROM ${fleet.registry}/base\nRUN --mount=from=${fleet.registry}/tools,target=/t cp /t/www/tools /\n`,
      },
    });
    fleet.add("tools", { from: "base:latest" }).add("app", { from: "base:full", steps: "RUN test -f /tools" });
    await sh("git init -q . && git -c user.name=t -c user.email=t@t commit -q --allow-empty -m '[skip push]'", {
      cwd: fleet.path("base"),
    });
    await fleet.ok(RUN, /app: skipping the Push stage: its parent base is not published/, /tools: skipping the Push/, {
      // The parent is the last to learn that it stays unpublished.
      env: {
        DBUILD_COMMIT_MESSAGE: "",
        PATH: pathWith({ git: 'case "$PWD $*" in */base*) sleep 0.5 ;; esac; exec /usr/bin/git "$@"' }),
      },
    });
    fleet.env.DBUILD_COMMIT_MESSAGE = "[skip sbom] [skip test]";
    assert.deepEqual(Object.values(results(await fleet.ok(RUN))), Array(3).fill("published"));
    await fleet.ok("outdated --projects . --check");
  },
);

labTest(
  "a fleet is shared out over the hosts of a farm, and a child gets its parent wherever it is built",
  async () => {
    await startHost(1, "unix");
    await startHost(2, "unix");
    await podman("farm", "create", "all", "host1", "host2");
    const fleet = new Fleet().add("base");
    for (const name of ["a", "b"]) fleet.add(name, { from: "base:latest", steps: "RUN sleep 1" });
    const run = await fleet.ok(
      `${RUN} --together --farm all -p1`,
      /building .* on host1/,
      /building .* on host2/,
      /copying .*base:build-latest from host\d to host\d/,
    );
    assert.deepEqual(results(run), { base: "published", a: "published", b: "published" });
    await fleet.ok("outdated --projects . --check");
  },
  { ignore: ON_DEBIAN },
);

labTest("audit gives each project its own findings and ignores, and an unreadable one stops no other", async () => {
  const { url } = serveFiles({ "/vuln.xml": vuxml([["curl-1", "curl", "8.2"]]) });
  const holding = (curl) => ({ [DATABASE]: pkgDatabase({ curl }) });
  const fleet = new Fleet().add("mended", { files: holding("8.2") }).add("open", { files: holding("8.1") })
    .add("waived", { files: holding("8.1"), config: { audit: { ignore: [{ id: "curl-1", reason: "unused" }] } } });
  Object.assign(fleet.env, { DBUILD_VULNDB: `${url}/vuln.xml`, DBUILD_COMMIT_MESSAGE: "[skip test] [skip sbom]" });
  await fleet.ok(RUN);
  fleet.add("bad", { files: { [CONFIG]: "cit: {mode: helth}" } });
  for (const command of ["audit", "audit --published"]) {
    const { stdout } = await fleet.fails(`${command} --projects . -f json`, /bad: .*helth/, /1 finding/);
    assert.deepEqual(
      JSON.parse(stdout).images.map(({ image, findings, ignored }) => [image, findings.length, ignored.length]),
      [["mended", 0, 0], ["open", 1, 0], ["waived", 0, 1]]
        .map(([name, ...counts]) => [`${fleet.registry}/${name}:latest`, ...counts]),
    );
  }
});

labTest("the table names the gate at which a project failed", async () => {
  const fleet = new Fleet().add("base", {
    files: { "root/start.sh": "exec sleep 986" },
    config: { cit: { port: 8080, wait: 1 } },
  });
  await fleet.fails(RUN, /^base +unpublished: .* failed: the port gate of :latest$/m);
});

labTest("the paths that a fleet prints lead to each project's own files", async () => {
  const fleet = new Fleet().add("base");
  const { stdout } = await fleet.ok(RUN, { env: { DBUILD_COMMIT_MESSAGE: "" } });
  const [path] = /^.*sbom\.json$/m.exec(stdout);
  assert.equal(path, "base/sbom-results/base-latest-sbom.json");
  assert.match(fleet.read(path), /"base"/);
});

labTest("a signal stops every project, and leaves nothing", async () => {
  const fleet = new Fleet().add("base").add("slow", { from: "base:latest", steps: "RUN echo begun; sleep 987" }).add(
    "late",
    { from: "slow:latest" },
  );
  const run = fleet.start(`${RUN} --together`);
  await run.says(/slow: begun/);
  run.kill("SIGTERM");
  assert.equal((await run.done).code, 143);
  assert.deepEqual(await ghcr.tags(fleet.member("base")), []);
});

labTest(
  "over a fleet, what many projects share is summed up, and --quiet shows only what needs attention",
  async () => {
    const fleet = new Fleet().add("base");
    const compose = { "x-daemonless": { title: "App", icon: "note" }, services: { app: {} } };
    for (const name of ["a", "b", "c"]) fleet.add(name, { files: { "compose.yaml": compose } });
    await fleet.ok("-C base --push");
    const outdated = await fleet.ok(
      "-q outdated --projects .",
      /3 projects \(a, b, c\): unpublished: the tag/,
      /4 images: 1 current, 3 outdated/,
    );
    assert.doesNotMatch(outdated.stdout, /is current/);
    fleet.write({ [`base/${CONFIG}`]: { cit: { prot: 1 } } });
    assert.match(
      (await fleet.ok("-q lint --projects .", /3 projects \(a, b, c\): compose.yaml.*: warning: .*icon/)).stdout,
      /^base\/.*prot.*\n$/,
    );
    const check = await fleet.fails(
      "-q generate --check --projects .",
      /4 projects \(a, b, base, …\): README.md is out of date/,
    );
    assert.equal(check.stdout, "");
  },
);
