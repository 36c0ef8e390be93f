import assert from "node:assert/strict";
import { isSameAsPublished, mayUseStoredParent } from "../../src/freshness/rebuild.ts";
import { fingerprint, hashApart, hashFiles } from "../../src/project/fingerprint.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { assessFleet } from "../../src/fleet/assessing.ts";
import { skipsFor } from "../../src/pipeline/run.ts";
import { newSigner } from "../support/memory_tools.ts";
import { catalogue } from "../support/packages.ts";
import { standing } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const inApp = (world, script) => sh(script, { cwd: world.folder.path("app") });
const commit = (world, message = "x") =>
  inApp(
    world,
    `git init -q; git add -A; git -c user.name=t -c user.email=t@t commit -qm '${message}'; git rev-parse HEAD`,
  );
const everything = (world) => standing(world, { withUnwatched: true });
const assessed = async (world, options) =>
  (await assessFleet(await world.fleet(), { registries: world.registries(), ...options })).at(-1);

worldTest(
  "a package counts when a rebuild would renew it, and one that cannot be found is not current",
  async (world) => {
    const repository = (name, more) => ({ name, url: `http://pkg.example/${name}`, isEnabled: true, ...more });
    const repositories = [
      repository("Ports"),
      repository("Off", { isEnabled: false }),
      repository("Own", { priority: 5 }),
    ];
    const offers = {
      Ports: { old: "2", same: "1", both: "1", pinned: "3" },
      Off: { off: "2" },
      Own: { both: "2", pinned: "1" },
    };
    for (const [name, packages] of Object.entries(offers)) {
      world.web.files[`http://pkg.example/${name}/data.pkg`] = await catalogue(packages, 0, "data");
    }
    world.web.files["http://pkg.example/Ports/packagesite.pkg"] = await catalogue({ same: "9" });
    Deno.env.set("DBUILD_VULNDB", "/none");
    // The command, the image's own package, its inherited one, and what is said.
    const CASES = [
      ["true", "same Ports", "old Ports", /^current$/],
      ["pkg upgrade -y", "same Ports", "old Ports", /^outdated packages: old 1 → 2$/],
      ["pkg upgrade -y same", "same Ports", "old Ports", /^current$/],
      ["pkg upgrade -y -r Off", "same Ports", "old Ports", /^current$/],
      ["pkg upgrade -y -r Off", "same Ports", "off ", /^outdated packages: off 1 → 2$/],
      ["pkg upgrade -y", "same Ports", "off Off", /^current \(off, which is inherited, and is in no catalogue\)$/],
      ["pkg upgrade -y -r Typo", "same Ports", "old Ports", /^unknown packages: .* Typo, which the image does not/],
      ["true", "py311-foo Ports", "same Ports", /^unknown packages: py311-foo is no longer in the catalogue of Ports$/],
      ["pkg install -r Off off", "off Off", "same Ports", /^outdated packages: off 1 → 2$/],
      ["pkg install both", "both Ports", "same Ports", /^outdated packages: both 1 → 2$/],
      ["pkg install pinned", "pinned Ports", "same Ports", /^current$/],
      ["pkg install -r Ports both", "both Ports", "same Ports", /^current$/],
      ["pkg add x.pkg", "x ", "same Ports", /^current \(x, which came from no repository\)$/],
    ];
    for (const [command, own, parents, expected] of CASES) {
      const [installed, inherited] = [own, parents].map((text) => [text.split(" ").toSpliced(1, 0, "1")]);
      await world.add("app", { steps: `RUN ${command}` }).publish("app", {
        record: { packages: { installed, inherited, repositories } },
      });
      assert.match(await everything(world), expected, `${command}, ${own}, ${parents}`);
    }
  },
);

worldTest("upstream takes its filter from an argument, and spares a variant that installs a package", async (world) => {
  world.web.files["http://app.example/latest"] = '{"name": "2.0"}';
  const CASES = [
    ["ARG UPSTREAM_JQ=.name", /^outdated upstream/],
    ["", /^current \(the version at http:\/\/app.example\/latest, because no filter/],
    ['ARG UPSTREAM_JQ=.name\nLABEL io.daemonless.pkg-source="binary"', /^outdated upstream/],
    ['ARG UPSTREAM_JQ=.name\nLABEL io.daemonless.pkg-source="true"', /^current .* installed as a package/],
    ["ARG UPSTREAM_JQ=.name\nLABEL io.daemonless.pkg-name=app", /^current .* installed as a package/],
    ["ARG UPSTREAM_JQ=.name\nRUN pkg query %v app >/app/version", /^current .* installed as a package/],
  ];
  for (const [steps, expected] of CASES) {
    await world.add("app", { steps: `${steps}\nLABEL io.daemonless.upstream-url=http://app.example/latest` }).publish(
      "app",
    );
    assert.match(await everything(world), expected, steps);
  }
});

worldTest("what a build fetches is unwatched, and max_age renews it", async (world) => {
  const add = (max_age) => world.add("app", { steps: "ADD https://x.example/a /a", config: { build: { max_age } } });
  const created = new Date(Date.now() - 31.5 * 86_400_000).toISOString();
  await add("5w").publish("app", { labels: { "org.opencontainers.image.created": created } });
  assert.equal(await everything(world), "current (https://x.example/a)");
  assert.equal(await standing(add("30d")), "outdated age: the image is 31 days old, and build.max_age is 30 days");
});

worldTest("the target of a link counts, and git names the file", async (world) => {
  world.add("app", { steps: "COPY link /a", files: { "etc/app.conf": "1" } });
  Deno.symlinkSync("etc/app.conf", world.folder.path("app/link"));
  const revision = await commit(world);
  // The hash of 2.1 covers only the link itself.
  const { targets: [target], project: { dir } } = await world.plan("app");
  const inputs = inputsOf(dir, target);
  const source = await fingerprint(inputs, (await hashFiles(inputs)).filter(([path]) => path !== "etc/app.conf"));
  for (const record of [{}, { source, given: undefined }, null]) {
    await world.publish("app", { revision, record });
    assert.equal(await standing(world), "current");
    world.folder.write({ "app/etc/app.conf": "2" });
    assert.equal(await standing(world), "outdated source: etc/app.conf has changed");
    await inApp(world, "git checkout -q .");
  }
  await world.publish("app", { record: { source, given: undefined }, created: "2020-01-01T00:00:00Z" });
  assert.match(await standing(world), /^unknown source: the record of an older dbuild/);
});

worldTest("an ignored source that the checkout lacks is unwatched, and one that differs has changed", async (world) => {
  const files = { ".gitignore": "dist/\n", "dist/app.js": "1" };
  const revision = await commit(world.add("app", { steps: "COPY dist /www", files }));
  const { targets: [target], project: { dir } } = await world.plan("app");
  const ignored = hashApart(await hashFiles(inputsOf(dir, target)), ["dist"]);
  for (const record of [{ given: undefined }, null, { ignored }]) {
    await world.add("app", { steps: "COPY dist /www", files }).publish("app", { revision, record });
    Deno.removeSync(`${dir}/dist`, { recursive: true });
    assert.equal(await everything(world), "current (dist, which git ignores and this checkout lacks)");
    world.folder.write({ "app/root/file": "2" });
    assert.equal(await standing(world), "outdated source: root/file has changed");
  }
  world.folder.write({ "app/root/file": "1", "app/dist/app.js": "2" });
  assert.equal(await standing(world), "outdated source: dist has changed");
});

worldTest("a rebuild is unchanged only if all that it is made of is known to be the same", async (world) => {
  const steps = "LABEL io.daemonless.upstream-url=http://down.example/ io.daemonless.upstream-jq=.a";
  await world.add("a-base").publish("a-base");
  const add = (config) => world.add("app", { from: `${REGISTRY}/a-base:latest`, steps, config });
  await add({}).publish("app");
  const unchanged = async ({ build, ...options } = {}) => {
    const assessment = await assessed(world, options);
    return isSameAsPublished(assessment, (await world.build(assessment.plan, assessment.target, build)).image);
  };
  assert.equal(await unchanged(), true);
  const packages = { installed: [["curl", "9", "Ports"]], repositories: [] };
  for (
    const build of [{ version: "2" }, { record: { packages } }, { record: { packages: undefined } }, {
      record: { parents: [] },
    }]
  ) {
    assert.equal(await unchanged({ build }), false, JSON.stringify(build));
  }
  assert.equal(await unchanged({ signer: newSigner() }), false);
  await add({ build: { max_age: "1h" } }).publish("app", {
    labels: { "org.opencontainers.image.created": "2020-01-01" },
  });
  assert.equal(await unchanged(), false);

  const parent = {
    reference: `${REGISTRY}/a-base:latest`,
    id: world.web.repository(`${REGISTRY}/a-base`).read("latest").config.digest.slice(7),
  };
  assert.deepEqual([parent, { ...parent, id: "older" }].map(mayUseStoredParent.bind(null, await assessed(world))), [
    true,
    false,
  ]);
  await world.publish("a-base");
  assert.equal(mayUseStoredParent(await assessed(world), parent), false);
});

worldTest(
  "with --if-outdated, a directive holds only while the source is unpublished, and then warns",
  async (world) => {
    await commit(world.add("app"), "Fix a typo [skip push] [skip test]");
    const skips = async () => {
      const assessment = await assessed(world);
      world.log = "";
      const { push, test } = await skipsFor(assessment.plan, { assessments: [assessment] });
      return [push, test, /\[warn\] the commit message says/.test(world.log)];
    };
    assert.deepEqual(await skips(), ["the commit message says [skip push]", undefined, true]);
    await world.publish("app");
    assert.deepEqual(await skips(), [undefined, undefined, false]);
  },
);
