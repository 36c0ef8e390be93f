import assert from "node:assert/strict";
import { hasWholePass, inheritVerdicts, rememberVerdict, termsOf, testStateOf } from "../../src/cit/verdicts.ts";
import { skipsFor } from "../../src/pipeline/run.ts";
import { MemoryPodman } from "../support/memory_podman.ts";
import { CONFIG } from "../support/project.ts";
import { ciRun, command } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const imageOf = (id) => ({
  reference: "localhost/app:build-latest",
  image: { id, architecture: "amd64", layers: [id], settings: {}, labels: {} },
});
const failing = (name) => ({ passed: false, gates: [{ name, verdict: "fail" }] });
const RESULTS = {
  whole: {},
  quick: { quick: true, leftOut: "much" },
  offline: { leftOut: "the upgrade" },
  failure: failing("port"),
  quickFailure: { ...failing("port"), quick: true, leftOut: "much" },
  failedUpgrade: failing("upgrade"),
  outage: { ...failing("upgrade"), isInconclusive: true },
  jail: { backend: "appjail" },
  jailFailure: { ...failing("port"), backend: "appjail" },
};
const remember = (named, name) =>
  rememberVerdict(named, { backend: "podman", passed: true, gates: [], ...RESULTS[name] }, "terms");
const stateOf = (named) => hasWholePass(named, "terms") ? "whole" : testStateOf(named);

worldTest("what a series of tests leaves on record", () => {
  for (
    const [series, state] of Object.entries({
      "whole": "whole",
      "quick": "untested",
      "offline": "passed",
      "jail": "passed",
      "whole quick offline jail": "whole",
      "whole quickFailure": "failed",
      "whole failedUpgrade": "failed",
      "whole jailFailure": "failed",
      "failure quick": "failed",
      "failure offline": "failed",
      "failure whole": "whole",
      "outage": "untested",
      "whole outage": "whole",
    })
  ) {
    for (const name of series.split(" ")) remember(imageOf(series), name);
    assert.equal(stateOf(imageOf(series)), state, series);
  }
});

worldTest("a failure that cannot be written down still ends the earlier pass", () => {
  const named = imageOf("full disk");
  remember(named, "whole");
  const { writeFileSync } = Deno;
  Deno.writeFileSync = () => assert.fail("No space left on device");
  try {
    remember(named, "failure");
  } finally {
    Deno.writeFileSync = writeFileSync;
  }
  assert.equal(stateOf(named), "untested");
});

worldTest("a whole pass keeps its terms and outlasts an SBOM, and an older release's pass is not one", () => {
  remember(imageOf("new"), "whole");
  inheritVerdicts({ from: imageOf("new"), to: imageOf("embedded").image });
  assert.equal(stateOf(imageOf("embedded")), "whole");
  assert.equal(hasWholePass(imageOf("embedded"), "other terms"), false);

  const folder = `${Deno.env.get("HOME")}/.cache/dbuild/verdicts-2`;
  for (const { name } of Deno.readDirSync(folder)) {
    Deno.writeTextFileSync(`${folder}/${name}`, '{"passed":true,"gates":["port"]}');
  }
  assert.equal(stateOf(imageOf("new")), "passed");
});

worldTest("the terms of a pass are all that decides a test", async (world) => {
  const cit = { port: 80, expect_output: "a" };
  let count = 0;
  const terms = async ({ selection, skips = {}, ...project }) => {
    const name = `app${++count}`;
    const files = { ".daemonless/baseline.png": "1", ...project.files };
    const plan = await world.add(name, { config: { cit }, ...project, files }).plan(name, selection);
    return termsOf(plan, { variant: plan.variants[0], skips });
  };
  const usual = await terms({});
  for (
    const [change, isSame] of [
      [{ files: { "README.md": "new", "cit-result.json": "{}", ".daemonless/logo.png": "" } }, true],
      [{ config: { cit, audit: { fail: "new" } }, skips: { sbom: "asked" } }, true],
      [{ config: { cit: { ...cit, port: 81 } } }, false],
      [{ config: { cit: { ...cit, expect_output: "b" } } }, false],
      [{ config: { cit, build: { variants: [{ tag: "latest", puid: false }] } } }, false],
      [{ files: { ".daemonless/baseline.png": "2" } }, false],
      [{ files: { ".daemonless/baseline.json": "{}" } }, false],
      [{ files: { "compose.yaml": "services: {}" } }, false],
      [{ selection: { registry: "quay.io/org" } }, false],
      [{ skips: { upgrade: "asked" } }, false],
    ]
  ) assert.equal(await terms(change) === usual, isSame, JSON.stringify(change));
});

worldTest("a pass lasts only until another release is published", async (world) => {
  world.podman = world.use(new MemoryPodman(world.web));
  const dbuild = (line) => command(world, `${line} --connection=amd64`);
  const isTestedByPush = async () => {
    world.log = "";
    await dbuild("push");
    return /testing :latest (first|again)/.test(world.log);
  };
  const buildAndTest = (version) => {
    const config = { build: { variants: [{ tag: "latest", aliases: ["stable"] }] } };
    world.add("app", { config, files: { "root/version": version } });
    return dbuild("test --build");
  };
  await buildAndTest("1.0");
  assert.equal(await isTestedByPush(), false, "nothing is published");
  await buildAndTest("1.1");
  assert.equal(await isTestedByPush(), false, "it was compared with the published image");
  assert.equal(await isTestedByPush(), false, "it is the published image");
  await dbuild("build");
  assert.equal(await isTestedByPush(), false, "it has the layers of the published image");
  for (const [moved, kept, version] of [["latest", "stable", "1.2"], ["stable", "latest", "1.3"]]) {
    await buildAndTest(`${version}.1`);
    const { tags } = world.web.repository(`${REGISTRY}/app`);
    const before = tags.get(kept);
    await world.publish("app", { version });
    tags.set(kept, before);
    assert.equal(await isTestedByPush(), true, moved);
    assert.match(world.log, /not compared with the current release/);
  }
  Deno.env.set("DBUILD_COMMIT_MESSAGE", "[skip upgrade]");
  await buildAndTest("1.4");
  assert.equal(await isTestedByPush(), false, "it is compared with nothing");
});

worldTest("[skip test] covers what a pipeline writes, and no edit of a source or the config", async (world) => {
  const template = "FROM scratch\nCOPY root /\nENV NEW=1\n";
  world.add("app", { files: { "Containerfile.j2": template } });
  const git = (line) => sh(`git -c user.name=t -c user.email=t@t ${line}`, { cwd: world.folder.path("app") });
  for (const line of ["init -q", "add -A", "commit -qm '[skip test]'"]) await git(line);
  for (
    const [files, holds] of [
      [{}, true],
      [{ "cit-result.json": "{}", "sbom-results/a.json": "{}", "README.md": "", "notes": "" }, true],
      [{ Containerfile: template }, true],
      [{ Containerfile: `${template}ENV B=1\n` }, false],
      [{ "Containerfile": `${template}ENV B=1\n`, "Containerfile.j2": `${template}ENV B=1\n` }, false],
      [{ "root/file": "2" }, false],
      [{ "root/new": "" }, false],
      [{ [CONFIG]: { cit: { port: 81 } } }, false],
    ]
  ) {
    for (const [path, text] of Object.entries(files)) world.folder.write({ [`app/${path}`]: text });
    assert.equal(Boolean((await skipsFor(await world.plan("app"), {})).test), holds, JSON.stringify(files));
    for (const line of ["checkout -q .", "clean -qfd"]) await git(line);
  }
});

/** Has other runs publish some versions, each as soon as `isDue` says so of a request and the number of passes. */
async function overtake(world, versions, isDue = (_, passes, index) => passes > index) {
  world.podman = world.use(new MemoryPodman(world.web));
  const plan = await world.add("app").plan("app");
  const images = await Array.fromAsync(versions, (version) => world.build(plan, plan.targets[0], { version }));
  const repository = world.web.repository(plan.repository);
  let index = 0;
  world.web.fault = (request) => {
    if (images[index] && isDue(request, passesIn(world), index)) {
      repository.tags.set("latest", world.upload(plan, images[index++]));
    }
  };
  return repository;
}

const passesIn = ({ log }) => log.split("passed in command mode").length - 1;
const isUpload = ({ url }) => url.startsWith("podman:");

worldTest("ci-run tests again for each release that has come since its test, and only then", async (world) => {
  // Without a cache, only the run itself knows what it has compared.
  Deno.env.set("XDG_CACHE_HOME", "/dev/null");
  const repository = await overtake(world, ["0.8", "0.9"]);
  await ciRun(world);
  assert.deepEqual([passesIn(world), repository.versionsAt("latest")], [3, "1.0"]);
  await ciRun(world, { build: { version: "1.1" } });
  assert.deepEqual([passesIn(world), repository.versionsAt("latest")], [4, "1.1"]);
});

for (const line of ["ci-run", "build --push"]) {
  worldTest(`${line} publishes no image that fails against a release from during its upload`, async (world) => {
    const repository = await overtake(world, ["0.9"], isUpload);
    world.podman.filesOf["1.0"] = { "/app/version": "" };
    await assert.rejects(command(world, `${line} --connection=amd64`));
    assert.match(world.log, /:latest failed the version gate/);
    assert.equal(repository.versionsAt("latest"), "0.9");
    if (line !== "ci-run") return;
    const { result, results } = world.folder.json("app/cit-result.json");
    assert.deepEqual([result, results], ["fail", undefined]);
  });
}

worldTest("an image that a newer version has overtaken is refused without another test", async (world) => {
  const repository = await overtake(world, ["2.0"], isUpload);
  await assert.rejects(ciRun(world), /another run has just published that/);
  assert.deepEqual([passesIn(world), repository.versionsAt("latest")], [1, "2.0"]);
});

worldTest("a release that cannot be pulled costs one more test, and keeps nothing out", async (world) => {
  const repository = await overtake(world, ["0.9"]);
  world.podman.canPull = false;
  await ciRun(world);
  assert.deepEqual([passesIn(world), repository.versionsAt("latest")], [2, "1.0"]);
});

for (
  const [line, message] of [["build --push --force", ""], ["build --push", "[skip test]"], ["ci-run", "[skip test]"]]
) {
  worldTest(`${line} ${message} tests nothing although it is overtaken`, async (world) => {
    Deno.env.set("DBUILD_COMMIT_MESSAGE", message);
    const repository = await overtake(world, ["0.9"], isUpload);
    await command(world, `${line} --connection=amd64`);
    assert.deepEqual([passesIn(world), repository.versionsAt("latest")], [0, "1.0"]);
    assert.equal(repository.versionsAt("dbuild-previous.latest.amd64"), "0.9");
  });
}

worldTest("the summary has a second test, with its reason, above the pushed tags", async (world) => {
  await overtake(world, ["0.9"], isUpload);
  Deno.env.set("GITHUB_ACTIONS", "true");
  Deno.env.set("GITHUB_STEP_SUMMARY", world.folder.path("summary.md"));
  await command(world, "ci-run --connection=amd64");
  assert.match(world.folder.read("summary.md"), /:latest passed[^]*was run again[^]*:latest passed[^]*### Pushed/);
});
