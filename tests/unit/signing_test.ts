import assert from "node:assert/strict";
import { run } from "../../src/core/process.ts";
import { hideSecret, maskSecrets } from "../../src/core/secrets.ts";
import { SecretSearch } from "../../src/core/secret_search.ts";
import { runSecrets } from "../../src/project/secrets.ts";
import { pipelineFiles } from "../../src/generate/pipelines.ts";
import { isSigned, newKeyPair, useTools } from "../support/memory_tools.ts";
import { ciRun, command, dailyRun, standing } from "../support/runs.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const [KEY, OTHER] = [newKeyPair("open sesame"), newKeyPair("open sesame")];
const NAME = `${REGISTRY}/app`;

function signingTest(name, body) {
  worldTest(name, async (world) => {
    useTools(world);
    const repository = world.web.repository(NAME);
    await body({
      world,
      repository,
      set: (public_key, pub = KEY.pub) =>
        world.add("app", { config: { publish: { history: true, public_key } }, files: { "cosign.pub": pub } }),
      release: (version, key) => ciRun(world, { build: { version }, signer: key?.signer }),
      useKey(text) {
        Deno.env.set("DBUILD_SIGNING_KEY", text);
        Deno.env.set("DBUILD_SIGNING_PASSPHRASE", "open sesame\n");
      },
      isSignedBy: ({ signer }) =>
        isSigned(repository, { digest: repository.tags.get("latest"), reference: `${NAME}:latest`, signer }),
    });
  });
}

signingTest("only the named key publishes, and its public half verifies", async (t) => {
  const { world, repository, set, release } = t;
  set("cosign.pub", `\ufeff${KEY.pub.replaceAll("\n", "\r\n")}`);
  await assert.rejects(release("1"), /no private key.*DBUILD_SIGNING_KEY/);
  await assert.rejects(release("1", OTHER), /another key/);
  await assert.rejects(command(world, "build --push --connection=amd64"), /no private key/);
  assert.doesNotMatch(world.log, /built/i);
  assert.equal(repository.manifests.size, 0);
  await release("1", KEY);
  assert.deepEqual([t.isSignedBy(KEY), await standing(world), await dailyRun(world)], [true, "current", ""]);
  assert.equal(await standing(world, { signer: OTHER.signer }), "current");
  set("cosign.pub", OTHER.pub);
  assert.match(await standing(world, { signer: KEY.signer }), /^outdated.*not signed with this key/);
  set("cosign.pub", KEY.text);
  assert.match(await standing(world), /^unknown/);
  await assert.rejects(release("2", KEY), /not a public key/);
});

signingTest("a pull request needs no key", async ({ set, release, repository }) => {
  set("cosign.pub");
  Deno.env.set("GITHUB_EVENT_NAME", "pull_request");
  await release("1");
  assert.equal(repository.tags.size, 0);
});

signingTest("the global file's key is beside it, and a project can do without", async ({ world, set }) => {
  world.setGlobalFile({ publish: { public_key: "org.pub" } });
  const keyOf = async () => (await world.plan("app")).project.publish.public_key;
  set(undefined);
  assert.equal(await keyOf(), `${Deno.env.get("PREFIX")}/etc/org.pub`);
  set(false);
  assert.equal(await keyOf(), false);
});

signingTest("a key from the environment is rotated, and then rolls back", async (t) => {
  const { world, repository: { tags }, set, release, useKey } = t;
  set("cosign.pub");
  for (const version of ["1", "2"]) await release(version, KEY);
  set("cosign.pub", OTHER.pub);
  useKey("");
  await assert.rejects(command(world, "rollback --yes"), /no private key/);
  useKey(KEY.text);
  await assert.rejects(command(world, "repair --sign-published"));
  assert.match(world.log, /another key/);
  useKey("/keys/cosign.key");
  await assert.rejects(command(world, "rollback --yes"), /DBUILD_SIGNING_KEY: it is not the text/);
  useKey(newKeyPair("something else").text);
  await assert.rejects(command(world, "rollback --yes"), /the passphrase is wrong/);
  useKey(OTHER.text);
  await command(world, "repair --sign-published");
  assert.equal(await standing(world), "current");
  await command(world, "rollback --yes --sign-published");
  assert.deepEqual([tags.get("latest"), t.isSignedBy(OTHER)], [tags.get("1"), true]);
});

signingTest("a signed tag moves to an unsigned image only on purpose", async ({ world, repository, set, release }) => {
  set(undefined);
  await release("1", KEY);
  const stored = repository.manifests.size;
  await assert.rejects(release("2"), /no signature for latest.*public_key to false/);
  world.web.fault = ({ url }) => url.endsWith(".sig") && 400;
  await assert.rejects(release("2"), /400/);
  assert.equal(repository.manifests.size, stored);
  world.web.fault = () => false;
  set(false);
  await release("2");
  set(undefined);
  await release("3");
  assert.equal(repository.tags.get("latest"), repository.tags.get("3"));
});

signingTest("a bundle alone is a signature too", async ({ repository: { tags }, set, release }) => {
  set(undefined);
  await release("1", KEY);
  for (const tag of tags.keys()) if (tag.endsWith(".sig")) tags.delete(tag);
  await assert.rejects(release("2"), /no signature for latest/);
});

signingTest("the key is masked and reaches no other program", async ({ useKey }) => {
  useKey(KEY.text);
  const { stdout } = await run(["sh", "-c", "echo $GITHUB_ACTOR $DBUILD_SIGNING_KEY $DBUILD_SIGNING_PASSPHRASE"], {});
  assert.equal(stdout.trim(), "user");
  hideSecret(KEY.text);
  assert.match(maskSecrets(KEY.text), /^[*\n]+$/);
  const isTakenForIt = (text) => !!new SecretSearch(runSecrets()).inText(text);
  assert.deepEqual([KEY.text, OTHER.text].map(isTakenForIt), [true, false]);
});

signingTest("the README shows the key, and Woodpecker asks only for secrets that it needs", async ({ world, set }) => {
  set("cosign.pub");
  world.folder.write({ "app/compose.yaml": { "x-daemonless": { title: "App" }, services: { app: { image: NAME } } } });
  await command(world, "generate");
  const readme = Deno.readTextFileSync(world.folder.path("app/README.md"));
  assert.ok(readme.includes(`\n${KEY.pub}`) && readme.includes(`--insecure-ignore-tlog ${NAME}:latest`), readme);
  for (const isSigned of [true, false]) {
    const [text] = Object.values(pipelineFiles(["woodpecker"], { dir: world.folder.dir, isSigned }));
    assert.equal(text.match(/^ +from_secret: DBUILD_SIGNING_/gm)?.length, isSigned ? 2 : undefined);
  }
});
