import assert from "node:assert/strict";
import { GHCR, LAB, labTest, QUAY, scripted, SERVE, webApp } from "../support/lab.ts";
import { ghcr, quay } from "../support/registry.ts";
import { DBUILD, expectExit, pathWith, sh, start } from "../support/shell.ts";

labTest("an app that never answers, or listens only on IPv6, fails with the cause", async () => {
  await (await scripted("exec nc -ll -p 8080 -e sleep 987", { health: "/", wait: 2 })).fails(
    "test",
    /not healthy within 2 s; last probe: no answer/,
  );
  await (await scripted("exec httpd -f -p [::1]:8080", { port: 8080, wait: 1 })).fails(
    "test",
    /only on IPv6 or on its own loopback[^]*::1:8080/,
  );
  await (await scripted("exec httpd -f -p [::1]:8080", { health: "/" })).ok("test", {
    env: { DBUILD_TEST_NETWORK: "host" },
  });
});

labTest("an answer without end or a redirect loop cannot hang the health gate, and fails a check", async () => {
  const files = {
    "cgi/endless": "#!/bin/sh\necho; exec yes\n",
    "cgi/loop": "#!/bin/sh\nprintf 'Status: 302 X\\r\\nLocation: loop\\r\\n\\r\\n'\n",
  };
  const checks = [{ http: "/cgi-bin/endless", contains: "n" }, { http: "/cgi-bin/loop", status: 200 }];
  // A check is tried again until `wait` has passed.
  const cit = { health: "/cgi-bin/endless", wait: 5, checks, volumes: ["./cgi:/www/cgi-bin"] };
  const project = await scripted(SERVE, cit, files);
  await project.fails("test --json r.json", /larger than the limit of 8 MiB/, /more than 20 redirects/);
  assert.equal(project.json("r.json").health, "pass");
});

labTest("a flood of log lines, or one endless line, hides neither the ready line nor the end", async () => {
  const flood =
    "yes 0123456789012345678901234567890123456789 | head -c 5000000; head -c 5000000 /dev/zero | tr '\\0' x";
  const project = await scripted(`${flood}; echo READY; sleep 1; echo the end; exit 2`, {
    ready: "READ+Y",
    settle: 600,
  });
  const { stderr } = await project.fails("test --json r.json", /exited with code 2/, /the end/);
  assert.ok(stderr.length < 20_000);
});

labTest("a full disk while writing results fails the run, and nothing is pushed", async () => {
  const project = webApp();
  await sh(`mkdir ${LAB}/full; mount -t tmpfs -o size=4k none ${LAB}/full; head -c 4096 /dev/zero >${LAB}/full/filler`);
  await project.fails(`ci-run --json ${LAB}/full/r.json`, /cannot write .*r.json: No space left/);
  assert.deepEqual([await sh(`ls -A ${LAB}/full`), await ghcr.tags(project)], ["filler", []]);
});

labTest("a closed stdout and stderr cost neither the work nor its clean-up", async () => {
  const project = await scripted("exit 3");
  expectExit(
    await start(["sh", "-c", `mkfifo p; exec 3<>p 4>p 3<&-; ${DBUILD} test --json r.json >&4 2>&4`], {
      cwd: project.dir,
    }).done,
    1,
  );
  assert.equal(project.json("r.json").shell, "fail");
});

labTest("a hung podman is named, and a signal still ends the run", async () => {
  const project = webApp({}, {
    env: { ...GHCR, PATH: pathWith({ podman: "exec sleep 987" }), DBUILD_PODMAN_TIMEOUT: "1" },
  });
  for (const command of ["build", "test", "push"]) await project.fails(command, /podman \w+ gave no answer in 1.0 s/);
  const run = project.start("-v test", { env: { DBUILD_PODMAN_TIMEOUT: "600" } });
  await run.says(/\$ podman/);
  run.kill("SIGTERM");
  assert.equal((await run.done).code, 143);
});

labTest("podman's usual troubles come with the lines that fix them", async () => {
  const project = await scripted(SERVE, { port: 8080 });
  const beyond = Number(await sh("ulimit -Hn")) * 1000;
  const conf = Deno.readTextFileSync("/etc/containers/containers.conf").replace(
    "nofile=4096:4096",
    `nofile=${beyond}:${beyond}`,
  );
  project.write({ "containers.conf": conf, Containerfile: "FROM localhost/lab-base\nRUN true\n" });
  project.env = { CONTAINERS_CONF: project.path("containers.conf") };
  await project.fails("test", /default_ulimits = /);
  const { checks } = JSON.parse((await project.fails("ci-test-env --json", /not ready: .*container/)).stdout);
  assert.match(checks.find(({ name }) => name === "container").remedy, /default_ulimits = /);
  const PATH = pathWith({
    podman:
      '[ "$1" != run ] || { echo "Error: OCI runtime error: crun: cgroups in hybrid mode not supported, drop all controllers from cgroupv2" >&2; exit 126; }; exec /usr/local/bin/podman "$@"',
  });
  await project.fails("test", /runtime = "runc"/, { env: { PATH } });
  await project.fails("build", /default_ulimits = /);
});

labTest("extra tags are written directly, with a token where the registry wants one", async () => {
  for (const [registry, env] of [[ghcr, GHCR], [quay, QUAY]]) {
    const project = webApp({}, { env });
    assert.doesNotMatch((await project.ok("-v --push", /PUT \S+\/manifests\/1.2.3/)).stderr, /skopeo/);
    const digests = await registry.digests(project);
    assert.deepEqual(digests, { "1.2.3": digests.latest, latest: digests.latest });
  }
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
