// What a run leaves wrong is told, and a side matter does not stop the patches.

import assert from "node:assert/strict";
import { Fleet } from "../support/fleet.ts";
import { GHCR, HUB, LAB, labTest, NEEDS_CURRENT, podman, webApp } from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { ghcr, hub } from "../support/registry.ts";
import { eventually, pathWith, sh } from "../support/shell.ts";

const daily = "ci-run --projects . --if-outdated --summary run.json";
const warningsIn = (fleet) => fleet.json("run.json").images.flatMap(({ warnings = [] }) => warnings).join("\n");

labTest("a gate's warning and a clone that has diverged reach the summary and the status page", async () => {
  const fleet = new Fleet().add("app", { config: { cit: { port: 8080, health: "/missing" } } });
  const origin = new Project();
  await sh(
    `git init -q --bare -b main ${origin.dir}; git init -q -b main; git add -A
    git -c user.name=t -c user.email=t@example.invalid commit -qm one; git remote add origin ${origin.dir}
    git push -qu origin main; git -c user.name=t -c user.email=t@example.invalid commit -q --amend -m two`,
    {
      cwd: fleet.path("app"),
    },
  );
  await fleet.ok(`${daily} --update`);
  assert.match(warningsIn(fleet), /its clone is not updated[^]*\/missing answers HTTP 404/);
  await fleet.ok("outdated --projects . --report status --last-run run.json");
  assert.match(fleet.read("status/index.html"), /its clone is not updated/);
  await sh("git reset -q --hard origin/main", { cwd: fleet.path("app") });
  await fleet.ok(`${daily} --update`);
  assert.equal(warningsIn(fleet), "");
});

labTest("after SIGKILL the summary says that the run did not finish", async () => {
  const fleet = new Fleet().add("app");
  await fleet.ok(daily);
  // Its podman ends with the test, and the next run removes the killed one's folder.
  const PATH = pathWith({ podman: `touch ${fleet.path("asked")}; exec sleep 2` });
  const run = fleet.write({ "app/root/app/version": "2" }).start(daily, { env: { PATH } });
  await eventually(() => fleet.has("asked"));
  run.kill("SIGKILL");
  await run.done;
  assert.equal(fleet.json("run.json").error, "the run did not finish");
  await fleet.ok("outdated --projects . --report status --last-run run.json");
  assert.match(fleet.read("status/index.html"), /the run did not finish/);
  await fleet.ok(daily);
  assert.equal(fleet.json("run.json").error, undefined);
});

labTest("a quiet day pulls nothing from Docker Hub, with an empty cache, signing and attachments", async () => {
  await sh(
    "echo words >$LAB/passphrase; skopeo generate-sigstore-key --output-prefix=$LAB/quiet --passphrase-file=$LAB/passphrase",
  );
  const run = `ci-run --if-outdated --attach --sign-by-sigstore-private-key ${LAB}/quiet.private ` +
    `--sign-passphrase-file ${LAB}/passphrase`;
  const project = webApp({}, { env: { ...GHCR, ...HUB } });
  await project.commit();
  await project.ok(run);
  const before = hub.requests(project).length;
  await project.ok(run, { env: { XDG_CACHE_HOME: Deno.makeTempDirSync() } });
  const asked = hub.requests(project).slice(before);
  assert.ok(asked.length > 0);
  assert.deepEqual(asked.filter((line) => /(GET|PUT) \S*\/manifests\//.test(line)), []);
}, NEEDS_CURRENT);

labTest("a parent whose report cannot be read does not keep its child waiting", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest" });
  await fleet.write({ "base/cit-results/index.html/folder": "" }).start(daily).done;
  assert.deepEqual(fleet.json("run.json").images.map(({ project }) => project).sort(), ["app", "base"]);
  await sh("rm -r base/cit-results", { cwd: fleet.dir });
  await fleet.ok(daily);
  assert.deepEqual(await ghcr.tags(fleet.member("app")), ["1", "latest"]);
});

labTest("a file that a parent's ONBUILD COPY brings in is a source", async () => {
  const fleet = new Fleet().add("base").add("app", { from: "base:latest", files: { "settings.txt": "1" } });
  // Only Docker's format keeps ONBUILD.
  fleet.write({ "base/Containerfile": `${fleet.read("base/Containerfile")}ONBUILD COPY settings.txt /\n` });
  await podman("build", "-q", "-t", `${fleet.registry}/base:latest`, fleet.path("base"), "--format=docker");
  await podman("push", "--creds=lab-user:lab-ghcr-token", `${fleet.registry}/base:latest`);
  await fleet.ok("-C app --push");
  await fleet.ok("-C app outdated --check");
  const { stdout } = await fleet.write({ "app/settings.txt": "2" }).ok("-C app outdated");
  assert.match(stdout, /source/);
});

labTest("JUnit shows a variant that did not build as an error", async () => {
  const project = webApp();
  await project.write({ Containerfile: "FROM localhost/lab-base\nRUN false\n" }).fails("ci-run --junit junit.xml");
  assert.match(project.read("junit.xml"), /errors="1"[^]*<error message=":latest cannot build/);
});

labTest("a full TMPDIR is named", async () => {
  const TMPDIR = Deno.makeTempDirSync();
  await sh(`mount -t tmpfs -o size=4k none ${TMPDIR}; head -c 4096 /dev/zero >${TMPDIR}/full`);
  try {
    await webApp().fails("ci-run", /TMPDIR/, { env: { TMPDIR } });
  } finally {
    await sh(["umount", TMPDIR]);
  }
});
