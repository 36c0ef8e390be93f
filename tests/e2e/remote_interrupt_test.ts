import assert from "node:assert/strict";
import { asUser, GHCR, leftovers, variants, webApp } from "../support/lab.ts";
import { faultyRegistry, ghcr } from "../support/registry.ts";
import { remoteTest, startHost, startTcpService } from "../support/remote.ts";
import { eventually, expectExit, pidIn, sh } from "../support/shell.ts";

const viaSsh = await startHost(1, "ssh");
const viaSocket = await startHost(2, "unix");

// It ignores every signal that it can, and has a child.
const ENDLESS = "trap '' HUP INT TERM; sleep 987 & echo waiting; sleep 987";
// A service that is merely hung up on deletes the first stage's container, and leaves its step running.
const SECOND_STAGE = "\nFROM localhost/lab-base\nCOPY --from=0 /bin/busybox /copy";
const building = (step, config) =>
  webApp(config).write({
    Containerfile: `FROM localhost/lab-base\nRUN --mount=type=secret,id=github_token ${step}\n`,
  });
// A step that ends well, once the test lets it.
const held = (first = "") =>
  building(
    `${first} echo waiting; until wget -qO- http://10.99.0.2:8998 2>&-; do sleep 0.2; done # ${crypto.randomUUID()}`,
  );
const release = () => Deno.serve({ hostname: "10.99.0.2", port: 8998, onListen() {} }, () => new Response());

// Stands for `RUN --network=none`, which podman 4.3 lacks.
const NO_HOSTS = ": >/etc/hosts;";
const NO_MARKS = `${NO_HOSTS} : >/run/.containerenv;`;

async function pressCtrlC(run, reached = /^waiting/m) {
  await run.says(reached);
  run.kill("SIGINT");
  return expectExit(await run.done, 130).stderr;
}

remoteTest("Ctrl-C in a test cleans up on every host", async () => {
  const project = webApp({ build: variants("a", "b"), cit: { settle: 600, volumes: ["data:/data"] } });
  await pressCtrlC(
    project.start("ci-run --connection host1,host2"),
    /:a running[^]*:b running|:b running[^]*:a running/,
  );
});

remoteTest("Ctrl-C ends an endless RUN step on every host, and its secret goes with it", async () => {
  const secrets = () => sh(`grep -rl -D skip lab-ghcr-token ${viaSsh.dir} ${viaSocket.dir} || true`);
  const run = building(`${ENDLESS}${SECOND_STAGE}`, { build: variants("a", "b") })
    .start("build --connection host1,host2");
  await run.says(/\] waiting[^]*\] waiting/);
  assert.match(await secrets(), /host1[^]*host2/);
  assert.doesNotMatch(await pressCtrlC(run, /waiting/), /warn/);
  assert.equal(await secrets(), "");
});

remoteTest("Ctrl-C ends a step that has no /etc/hosts, by its root or by its container's id", async () => {
  // host2's mounts are in a namespace that dbuild's shell is not in.
  for (const [host, hide] of [["host1", NO_MARKS], ["host2", NO_HOSTS]]) {
    const run = building(`${hide} ${ENDLESS}`).start(`build --connection ${host}`);
    assert.doesNotMatch(await pressCtrlC(run), /warn/);
  }
});

remoteTest("a build that will not stop is named", async () => {
  const run = held(NO_MARKS).start("build --connection host2");
  assert.match(await pressCtrlC(run), /the build on host2 did not stop in time/);
  await using _release = release();
  await eventually(async () => await sh("pgrep -fc 'until [w]get' || true") === "0");
});

remoteTest("Ctrl-C leaves another run's build on the same host alone", async () => {
  const theirs = held().start("build --connection host1");
  await theirs.says(/^waiting/m);
  const before = await leftovers(viaSsh.env);
  assert.doesNotMatch(await pressCtrlC(building(ENDLESS).start("build --connection host1")), /warn/);
  assert.deepEqual(await leftovers(viaSsh.env), before);
  await using _release = release();
  expectExit(await theirs.done, 0);
});

remoteTest("a step ends when its client is lost, and after a killed run with the next one", async () => {
  const project = building(`${ENDLESS}${SECOND_STAGE}`);
  const cutOff = project.start("build --connection host1");
  await cutOff.says(/^waiting/m);
  Deno.kill(pidIn(await sh(`pgrep -P ${cutOff.pid} podman`)), "SIGKILL");
  expectExit(await cutOff.done, 1, /cannot build Containerfile/);
  assert.deepEqual(await leftovers(viaSsh.env), []);

  const killed = project.start("build --connection host1");
  await killed.says(/^waiting/m);
  killed.kill("SIGKILL");
  await killed.done;
  await project.ok("prune -y --connection host1", /sweeping what the dead run .* left on host1/);
});

remoteTest("over tcp:// a step on this machine is ended, and one out of reach is named", async () => {
  await using service = await startTcpService();
  const { env } = service;
  assert.doesNotMatch(await pressCtrlC(building(ENDLESS).start("build", { env })), /warn/);
  assert.deepEqual(await leftovers(), []);

  const unprivileged = (await asUser(held())).start("build", { env });
  assert.match(await pressCtrlC(unprivileged), /a RUN step may go on to its end on 127.0.0.1:8999/);
  await using _release = release();
  await eventually(async () => (await leftovers()).length === 0);
});

remoteTest("after Ctrl-C in a push the service drops its uploads, so no tag moves later", async () => {
  const uploads = new Set();
  const DBUILD_REGISTRY = await faultyRegistry((request) => {
    if (request.method !== "PATCH") return;
    uploads.add(request.resume().socket.on("close", () => uploads.delete(request.socket)));
    return "hang";
  });
  await using service = await startTcpService();
  const project = webApp({}, { env: { ...GHCR, ...service.env, DBUILD_REGISTRY } });
  await project.ok("build");
  const run = project.start("push --force");
  await eventually(() => uploads.size > 0);
  run.kill("SIGINT");
  expectExit(await run.done, 130, /no tag has moved/);
  await eventually(() => uploads.size === 0);
  assert.deepEqual(await ghcr.tags(project), []);
});
