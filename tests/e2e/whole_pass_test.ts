import assert from "node:assert/strict";
import { labTest, SERVE_POLITELY, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";

const TESTS_FIRST = /testing :latest first/;
const BROKEN = { "start/serve/start.sh": "exit 1" };

labTest("a push tests what has no whole pass, and only that", async () => {
  const project = webApp();
  await project.ok("test --build --quick");
  await project.ok("push", TESTS_FIRST);
  await project.ok("sbom --embed");
  assert.doesNotMatch((await project.ok("push")).stderr, TESTS_FIRST);
  await project.write({ [CONFIG]: { cit: { port: 81, wait: 1 } } }).fails("push", TESTS_FIRST, /1 of 1 failed/);
});

labTest("a registry that cannot be read gives no whole pass, and leaves no failure behind", async () => {
  const project = webApp({ cit: { port: 8080, upgrade: true } }).write({ "start/serve/start.sh": SERVE_POLITELY });
  const refused = { env: { GITHUB_TOKEN: "wrong-token" } };
  await project.ok("test --build", /no whole pass/, refused);
  await project.fails("test --upgrade", /failed the upgrade gate/, refused);
  await project.ok("push", TESTS_FIRST);
});

labTest("a broken image goes out only with --force, or with [skip test] in its own commit", async () => {
  const project = webApp();
  await project.commit("[skip test]");
  project.write(BROKEN);
  await project.fails("build --push", /ignoring \[skip test\]: start\/serve\/start.sh/, /1 of 1 failed/);
  await project.fails("push", /failed its test, so nothing is pushed/);
  assert.deepEqual(await ghcr.tags(project), []);
  await project.ok("build --push --force", /pushed because of --force/);
  await project.write({ "root/app/version": "2" }).commit("[skip test]");
  await project.ok("build --push", /pushed without a whole test: the commit message says/);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "2", "latest"]);
});

labTest("an image that is older than its sources or its latest build is not tested or pushed", async () => {
  const project = webApp();
  await project.ok("build");
  project.write({ "root/new": "" });
  for (const command of ["test", "push"]) await project.fails(command, /was built before .* changed; .* --build/);
  await project.ok("test --build");
  const Containerfile = project.read("Containerfile");
  await project.write({ Containerfile: `${Containerfile}RUN false\n` }).fails("build");
  project.write({ Containerfile });
  for (const command of ["test", "push --force"]) await project.fails(command, /its latest build failed/);
  assert.deepEqual(await ghcr.tags(project), []);
  await project.ok("build --push");
});

labTest("ci-run gives the whole test to what it pushes, whatever its flags say", async () => {
  const project = webApp({ cit: { port: 8080, puid: true, wait: 2 } });
  await project.ok("ci-run --puid=false --no-push");
  await project.fails("ci-run --puid=false", /ignoring --puid=false/, /failed the ownership gate/);
});
