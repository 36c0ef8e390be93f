import assert from "node:assert/strict";
import { SecretSearch } from "../../src/core/secret_search.ts";
import { leaksInConfig } from "../../src/inventory/leaks.ts";
import { inputsOf } from "../../src/project/inputs.ts";
import { loginsInGitConfig, secretsInVariable, soughtIn } from "../../src/project/secrets.ts";
import { refuseLeaks } from "../../src/release/publish/leaks.ts";
import { MemoryPodman } from "../support/memory_podman.ts";
import { ciRun, command, standing } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { worldTest } from "../support/world.ts";

const VALUE = "q8Zr/2kLx+Vb7é_41mT";
const HASH = "3f786850e387550fdab836ed7e6dc881de23001b";
const search = new SecretSearch([{ name: "it", value: VALUE }]);

Deno.test("a variable is a secret by its name or its form", () => {
  const names = ["GITHUB_TOKEN", "NPM_TOKEN", "npm_token", "API_KEY", "PGPASSWORD", "GH_PAT", "AWS_SECRET_ACCESS_KEY"];
  for (const name of names) {
    for (const value of [VALUE, HASH]) assert.deepEqual(secretsInVariable(name, value), [value]);
  }
  assert.deepEqual(secretsInVariable("INDEX_URL", `https://me:${HASH}@example.org/`), [HASH]);
  assert.deepEqual(secretsInVariable("DB_PASSWORD", "development"), ["DB_PASSWORD=development"]);
  assert.deepEqual(secretsInVariable("ANY", `ghp_${HASH}`), [`ghp_${HASH}`]);
  assert.deepEqual(secretsInVariable("SSH_KEY", `-----BEGIN KEY-----\n${HASH}\n-----END KEY-----\n`), [HASH]);
});

Deno.test("versions, checksums, addresses and trivial values are no secrets", () => {
  const names = ["VERSION", "COMMIT", "SHA256", "TOKENIZER_VERSION", "KEYRING_URL", "GPG_KEY", "SECRET_SERVICE_COMMIT"];
  for (const name of [...names, "PASSENGER", "AUTHOR"]) assert.deepEqual(secretsInVariable(name, HASH), [], name);
  const values = ["", "true", "hunter22", "xxxxxxxxxxxx", "please-change-me", "${OTHER_TOKEN}", "/run/secrets/token"];
  for (const value of [...values, "10.12.3-rc.4", "https://example.org/key.asc"]) {
    assert.deepEqual(secretsInVariable("API_KEY", value), [], value);
  }
});

Deno.test("git's config has a login in an address or a header", () => {
  for (
    const [line, logins] of [
      ["url = https://me:pw123@example.org/a", ["://me:pw123@"]],
      [`url = https://${HASH}@example.org/a`, [`://${HASH}@`]],
      [`\textraheader = AUTHORIZATION: basic ${btoa(HASH)}\r`, [btoa(HASH)]],
      ["url = https://some-long-name@example.org:8443/a", []],
      ["url = ssh://git@example.org:22/a", []],
      ["url = git@example.org:org/a.git", []],
      ["extraheader = Accept: application/json", []],
    ]
  ) assert.deepEqual(loginsInGitConfig(`[any]\n${line}\n`), logins);
});

Deno.test("each spelling of a secret is found, whatever the size of the chunks", () => {
  const encoded = ["", "a", "ab"].map((user) => Buffer.from(`${user}:${VALUE}`).toString("base64"));
  const inChunks = (text, size) => {
    const [bytes, next] = [Buffer.from(`before ${text} after`), search.start()];
    return Array.from(bytes, (_, n) => next(bytes.subarray(n * size, (n + 1) * size))).at(-1)?.name;
  };
  for (let size = 1; size < 50; size++) {
    for (const text of [VALUE, encodeURIComponent(VALUE), ...encoded]) assert.equal(inChunks(text, size), "it");
    assert.equal(inChunks(VALUE.slice(0, -1), size), undefined);
  }
  assert.equal(new SecretSearch([]).inText(VALUE), undefined);
});

Deno.test("the config, the history and the annotations are searched", () => {
  const image = { labels: { a: VALUE }, annotations: { b: VALUE }, settings: { Env: [`A=${VALUE}`] } };
  assert.deepEqual(leaksInConfig({ ...image, history: ["clean", `|1 A=${VALUE} true`] }, search), [
    "it in the label a",
    "it in the annotation b",
    "it in the setting Env",
    "it in line 2 of the history",
  ]);
});

worldTest("a remote builder's image with an untracked key is not uploaded, until the key has gone", async (world) => {
  world.podman = world.use(new MemoryPodman(world.web));
  world.add("app", { files: { "root/app.env": `\ufeffexport API_KEY="${HASH}"\r\n` } });
  await assert.rejects(ciRun(world), /holds a secret: the untracked API_KEY of root\/app.env in \/app.env;/);
  assert.equal(world.web.repository("ghcr.io/org/app").blobs.size, 0);
  assert.ok(!world.log.includes(HASH));
  await ciRun(world.add("app", { files: { "root/app.env": "API_KEY=\n" } }));
  assert.ok(world.web.repository("ghcr.io/org/app").tags.has("latest"));
});

worldTest("an image in Docker's format, which keeps no record, is searched all the same", async (world) => {
  world.podman = world.use(new MemoryPodman(world.web));
  Deno.env.set("BUILDAH_FORMAT", "docker");
  await assert.rejects(ciRun(world.add("app", { files: { "root/a.env": `API_KEY=${HASH}` } })), /holds a secret/);
  await assert.rejects(command(world, "push --force --connection=amd64"), /holds a secret/);
  await ciRun(world.add("app", { files: { "root/a.env": "" } }));
});

worldTest(
  "without a record, an argument in the history is a secret unless the project has its value",
  async (world) => {
    const plan = await world.add("app", { steps: `ARG NPM_TOKEN\nARG API_KEY=${HASH}` }).plan("app");
    const built = await world.build(plan, plan.targets[0], { record: null });
    const push = (words) => refuseLeaks(plan, { ...built, image: { ...built.image, history: [`|1 ${words} true`] } });
    await push(`API_KEY=${HASH} PARENTS_TOKEN=${VALUE}`);
    await assert.rejects(push(`NPM_TOKEN=${VALUE}`), /--build-arg NPM_TOKEN in line 1 of the history/);
  },
);

worldTest(
  "the layers are read if a source may bring a secret, and a name that is not UTF-8 is unwatched",
  async (world) => {
    Deno.env.set("GITHUB_TOKEN", HASH);
    const rows = [
      ["echo plain >root/other; ln -s other root/link", false],
      [`echo ${HASH} >"root/$(printf 'caf\\351')"`, true],
      [`: >root/${HASH}`, true],
      [`ln -s ${HASH} root/link`, true],
      [":", true, { NPM_TOKEN: VALUE }],
    ];
    for (const [index, [script, isInReach, buildArgs = {}]] of rows.entries()) {
      const name = `app${index}`;
      const { project: { dir }, targets } = await world.add(name).plan(name, { buildArgs });
      await sh(script, { cwd: dir, env: { PATH: "/usr/bin:/bin" } });
      assert.equal((await soughtIn(inputsOf(dir, targets[0]), { isOpen: false })).isInReach, isInReach, script);
    }
    Deno.env.set("GITHUB_TOKEN", "ghcr-token");
    await world.publish("app1");
    assert.match(
      await standing(world, { name: "app1", withUnwatched: true }),
      /^current \(root\/caf., whose name is not UTF-8\)/,
    );
  },
);
