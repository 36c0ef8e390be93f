// No gate is switched off unless somebody asked for that, and the builder's checkout stays out of the release.

import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, labTest, scripted, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };

labTest("a config that has lost its checks builds, and fails the test until it is fixed", async () => {
  const checks = [{ http: "/" }];
  const project = webApp({ test: { checks } }, { env });
  await project.ok("build");
  for (const command of ["test", "ci-run"]) await project.fails(command, /test.checks is not at cit.checks/);
  assert.match((await project.ok("lint")).stdout, /warning: test.checks is not at cit.checks/);
  assert.deepEqual(await ghcr.tags(project), []);
  await project.write({ [CONFIG]: { cit: { port: 8080, checks } } }).ok("ci-run");
});

labTest("a squash merge does not skip the tests, and dbuild says so", async () => {
  const project = webApp({}, { env }).write({ "start/serve/start.sh": "exit 1" });
  const saying = (message) => ({ env: { DBUILD_COMMIT_MESSAGE: message } });
  await project.fails("ci-run", /ignoring \[skip test\]/, saying("Update (#7)\n\n* try something [skip test]"));
  assert.deepEqual(await ghcr.tags(project), []);
  await project.ok("test", /skipping the tests/, saying("Update\n\n[skip test]"));
});

labTest("a stack starts the services of COMPOSE_PROFILES, and no others", async () => {
  const service = (script, more) => ({ image: "localhost/lab-base", command: ["sh", "-c", script], ...more });
  const project = new Project({
    [CONFIG]: { type: "stack", cit: { compose: true, wait: 600 } },
    ".daemonless/compose.yaml": {
      services: { app: service("exec sleep 987"), worker: service("exit 3", { profiles: ["jobs"] }) },
    },
  });
  await project.ok("test");
  await project.write({ ".daemonless/.env": "COMPOSE_PROFILES=debug,jobs\n" }).fails("test", /worker/);
});

labTest("flags that do not do what they seem to get a warning", async () => {
  const project = await scripted("exec sleep 987", { settle: 0 });
  await project.ok("test --push", /\[warn\] test pushes nothing/);
  await project.exits(2, "ci-run --keep", /no option --keep here/);
});

labTest("a clone that was made under umask 027 gets a warning", async () => {
  const project = webApp({}, { env });
  await sh("chmod -R o-rwx root", { cwd: project.dir });
  await project.ok("build", /\[warn\].* copies root\/app\/version and 1 more, which only root can read/);
});

labTest("a worktree in a fleet's folder is skipped", async () => {
  const fleet = new Fleet().add("app");
  await sh("git init -q; git add -A; git -c user.name=t -c user.email=t@example.invalid commit -qm a", {
    cwd: fleet.path("app"),
  });
  await sh("git worktree add -q ../app-try", { cwd: fleet.path("app") });
  const { stdout } = await fleet.ok("detect --projects .", /skipping app-try: it is a git worktree/);
  assert.deepEqual(JSON.parse(stdout).include.map(({ project }) => project), ["app"]);
});
