// The faults of FreeBSD's runtime, which the lab imitates for every test, and the gates that they must not fool.

import assert from "node:assert/strict";
import { onFreshFreeBsd } from "../support/freebsd.ts";
import { labTest, podman, scripted } from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { provideBases } from "../support/scaffolds.ts";
import { pathWith } from "../support/shell.ts";

const FLOOD = "yes 'a line of the report' | head -c 200000";

labTest("the lab has ocijail's umask and conmon's cut", async () => {
  assert.equal(await podman("run", "--rm", "localhost/lab-base", "sh", "-c", "umask"), "0077");
  assert.ok((await podman("run", "--rm", "localhost/lab-base", "sh", "-c", FLOOD)).length <= 65536);
});

labTest("a check and a command are judged by all that they print", async () => {
  const checking = (word) => ({ checks: [{ exec: ["sh", "-c", `${FLOOD}; echo ${word}`], output: "done$" }] });
  const commanding = (word) => [`${FLOOD}; echo ${word}`, { mode: "command", expect_output: "done$" }];
  await (await scripted("exec sleep 987", checking("done"))).ok("test");
  await (await scripted("exec sleep 987", { wait: 1, ...checking("broken") })).fails("test", /expected output/);
  await (await scripted(...commanding("done"))).ok("test");
  await (await scripted(...commanding("broken"))).fails("test", /expected output/);
});

labTest("a check fails if its output is cut and cannot be read again", async () => {
  const exec = ["sh", "-c", `echo done; ${FLOOD}`];
  const readOnly = { volumes: ["tmp:/tmp:ro", "shm:/dev/shm:ro"] };
  const project = await scripted("exec sleep 987", { wait: 1, ...readOnly, checks: [{ exec, output: "^done" }] });
  await project.fails("test", /the end of the command's output may be lost/);
});

labTest("base-core's idle command is no app, although Casper runs beside it", async () => {
  await provideBases("base-core");
  const project = new Project({ Containerfile: "FROM ghcr.io/daemonless/base-core:15.1-pkg\n" });
  await project.ok("build");
  await project.ok("test --json r.json", /\[warn\].* only runs tail -f/);
  assert.equal(project.json("r.json").ownership, "skip", "it sets PUID, and has no init to apply it");
});

labTest("a podman that is always slow does not get a failing gate repeated", async () => {
  const PATH = pathWith({ podman: '[ "$1 $2" != "volume ls" ] || sleep 1.5; exec /usr/local/bin/podman "$@"' });
  for (const script of ["exec sleep 987", "sleep 3; exit 1"]) {
    const { stderr } = await (await scripted(script, { port: 8080, wait: 5 })).fails("test", { env: { PATH } });
    assert.doesNotMatch(stderr, /again/);
  }
});

Deno.test("ci-prepare and doctor know netavark's anchors", async () => {
  const project = new Project();
  const rules = async () =>
    JSON.parse((await project.start("doctor --json").done).stdout).checks.find(({ name }) => name === "pf rules");
  const root = onFreshFreeBsd(project, { files: { "state/network": "netavark" } });
  await project.ok("ci-prepare -y");
  assert.equal((await rules()).status, "ok");

  const cniOnly = root.read("etc/pf.conf").replace(/^.*netavark.*\n/gm, "");
  root.write({ "etc/pf.conf": cniOnly, "state/pf.loaded": cniOnly });
  await project.ok("ci-prepare -y", /lacks these rules:[^]*rdr-anchor "netavark\/\*"/);
  assert.match((await rules()).remedy, /^anchor "netavark\/\*"$/m);
  root.write({ "state/network": "cni" });
  assert.equal((await rules()).status, "ok");
});
