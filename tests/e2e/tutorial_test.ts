import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { LAB, labTest, podman, useDefaults } from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { followGuide, provideBases } from "../support/scaffolds.ts";
import { sh } from "../support/shell.ts";

await provideBases("base-exec", "base-rcd", "base-core");
await podman("push", "--creds=lab-hub:lab-hub-token", "localhost/lab-base", "docker.io/library/busybox:1.37");

// These mostly wait for the scaffold's settle time, so they run side by side.
labTest("the tutorial leads from an empty folder to a published image, also on Linux", async () => {
  await sh("echo lab-hub-token | podman login --authfile $LAB/reader.json -u lab-hub --password-stdin docker.io");
  const ways = [{}, { "dbuild init": "dbuild init --os linux", "ghcr.io/example": "ghcr.io/linux" }];
  for (
    const { stdout, stderr } of await allFinished(
      ways.map((replace) => followGuide("tutorial", { cwd: new Project().dir, replace })),
    )
  ) {
    assert.match(stderr, /failed the check "GET \/ contains Welcome"/);
    assert.doesNotMatch(stderr, /\/linux\/[^]*FreeBSD packages are missing/);
    assert.match(stdout, /\/notes:1\.[\d.]+@sha256[^]*notes:latest is current/);
  }
});

labTest("the scaffold on each base lints and passes its gates, and its set-up script works without root", async () => {
  useDefaults();
  await allFinished(["exec", "rcd", "core"].map(async (base) => {
    const project = new Project();
    await project.ok(["init", "--base", base, "--title", "A <b> & 'c'"]);
    await project.ok("lint", /errors: 0, warnings: 0/);
    await sh("shellcheck root/daemonless/*/*", { cwd: project.dir });
    await project.ok("build");
    await project.ok("test --fail-on-warning --json r.json");
    const { health, restart, services, ownership } = project.json("r.json");
    assert.deepEqual([health, restart, services, ownership], [
      "pass",
      "pass",
      base === "rcd" ? "pass" : "skip",
      base === "core" ? "skip" : "pass",
    ]);
    if (base === "core") return;
    await podman(
      "run",
      "--rm",
      "--user=1234",
      `--entrypoint=/daemonless/init.d/20-${project.name}`,
      `localhost/${project.name}:build-latest`,
    );
  }));
});

labTest("the Linux scaffold's README names its registry and system, and its page can be a baseline", async () => {
  const project = new Project();
  project.env = { DBUILD_REGISTRY: "ghcr.io/linux", REGISTRY_AUTH_FILE: `${LAB}/reader.json` };
  await project.ok("init --os linux");
  assert.match(project.read("README.md"), /ghcr.io\/linux\/app\d+`, for Linux[^]*Base: Linux, from/);
  assert.doesNotMatch(project.read("README.md"), /FreeBSD|localhost\/|Bastille/);
  await project.ok("test --build --quick");
  await project.ok("baseline");
  await project.ok("test --quick --fail-on-warning", /passed in screenshot mode/);
  assert.doesNotMatch((await project.ok("sbom")).stderr, /FreeBSD packages/);
});
