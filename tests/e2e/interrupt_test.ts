import assert from "node:assert/strict";
import { asUser, GHCR, LAB, labTest, leftovers, podman, scripted, SERVE, variants, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { faultyRegistry, ghcr } from "../support/registry.ts";
import { eventually, expectExit, pathWith, pidIn, sh, standIn } from "../support/shell.ts";

const CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };
const LONG_RUN = "FROM localhost/lab-base\nRUN echo waiting; exec sleep 987\n";

/** Sends each signal to a fresh run once it has got as far as `reached`, and checks that it leaves nothing. */
async function interrupt(project, { args, reached, signals = ["SIGINT", "SIGTERM"], env }) {
  for (const signal of signals) {
    const run = project.start(args, { env });
    await (reached instanceof RegExp ? run.says(reached) : eventually(reached));
    run.kill(signal);
    expectExit(await run.done, CODES[signal], new RegExp(`stopped by ${signal}`));
    assert.deepEqual(await leftovers(), []);
  }
}

labTest("a signal in a long RUN step takes its process and working container", async () => {
  const project = webApp().write({ Containerfile: LONG_RUN });
  await interrupt(project, { args: "ci-run", reached: /^waiting/m, signals: Object.keys(CODES) });
  assert.deepEqual(await ghcr.tags(project), []);
});

labTest(
  "a step that has outlived podman and its working container on FreeBSD has its jail deleted, and no other",
  async () => {
    await podman("run", "-d", "--name=theirs", "localhost/lab-base", "sleep", "986");
    const PATH = pathWith({
      jls: standIn("jails"),
      pkill: standIn("jails"),
      ocijail: standIn("jails"),
      uname: "echo FreeBSD",
    });
    const run = new Project({ Containerfile: LONG_RUN }).start("build", { env: { PATH } });
    await run.says(/^waiting/m);
    const step = await sh("pgrep -fx 'sleep 987'");
    // A mounted /etc/hosts breaks `pkg upgrade` of FreeBSD-runtime.
    assert.doesNotMatch(Deno.readTextFileSync(`/proc/${step}/mounts`), /etc\/hosts/);
    await sh("buildah rm --all");
    Deno.kill(pidIn(await sh(`pgrep -P ${run.pid} -f "podman.* build "`)), "SIGKILL");
    expectExit(await run.done, 1, /cannot build Containerfile/);
    assert.equal(await sh('cat "$TMPDIR/jails"'), `kill ${step}\ndelete ${step}`);
    await podman("rm", "-f", "-t0", "theirs");
  },
);

labTest("a listing that fails once does not cut the clean-up short", async () => {
  const PATH = pathWith({
    podman: `if [ "$1" = ps ] && mkdir "$TMPDIR/failed-once" 2>&-; then exit 125; fi; exec /usr/local/bin/podman "$@"`,
  });
  const project = new Project({ Containerfile: LONG_RUN });
  await interrupt(project, { args: "build", reached: /^waiting/m, signals: ["SIGINT"], env: { PATH } });
  await sh('rmdir "$TMPDIR/failed-once"');
});

labTest("a signal in a test takes containers, volumes, browser, stack and jail", async () => {
  const project = await scripted(SERVE, { mode: "screenshot", screenshot_wait: 600, volumes: ["data:/data"] });
  await interrupt(project, { args: "test --json r.json", reached: /:latest screenshot/ });
  assert.equal(project.json("r.json").result, "fail");
  await interrupt(project, { args: "test", reached: /:latest shell/, signals: ["SIGINT"] });
  const env = { PATH: pathWith({ appjail: standIn("appjail") }) };
  await interrupt(await scripted(SERVE, { settle: 600 }), {
    args: "test --backend appjail",
    reached: /services|running/,
    signals: ["SIGTERM"],
    env,
  });
  const services = { a: { image: "localhost/lab-base", command: ["sleep", "987"], volumes: ["v:/v"] } };
  const stack = new Project({
    [CONFIG]: { cit: { compose: true, settle: 600 } },
    ".daemonless/compose.yaml": { services, volumes: { v: null } },
  });
  await interrupt(stack, { args: "test", reached: /services|running/, signals: ["SIGINT"] });
});

labTest("a terminal's Ctrl-C, which reaches children too, is no verdict on the image", async () => {
  const project = await scripted(SERVE, { port: 8080, checks: [{ exec: ["sh", "-c", "sleep 986"] }] });
  project.prefix = ["setsid"];
  const run = project.start("test");
  await eventually(async () => await sh("pgrep -fx 'sleep 986' || true"));
  Deno.kill(-run.pid, "SIGINT");
  assert.doesNotMatch(expectExit(await run.done, 130).stderr, /failed/);
  assert.match((await project.ok("info")).stdout, /build-latest .* untested/);
});

labTest("a signal in a push says that no tag has moved, and one in the SBOM unmounts the image", async () => {
  let uploads = 0;
  const registry = await faultyRegistry(({ method }) => method === "PATCH" && ++uploads && "hang");
  const project = webApp({}, { env: { ...GHCR, DBUILD_REGISTRY: registry } });
  await project.ok("build");
  for (const signal of ["SIGINT", "SIGTERM"]) {
    const before = uploads;
    const run = project.start("push --force");
    await eventually(() => uploads > before);
    run.kill(signal);
    expectExit(await run.done, CODES[signal], /no tag has moved/);
  }
  assert.deepEqual(await ghcr.tags(project), []);
  const env = { PATH: pathWith({ trivy: `touch ${project.path("scanning")}; exec sleep 987` }) };
  const reached = () => project.has("scanning") && (Deno.removeSync(project.path("scanning")), true);
  await interrupt(project, { args: "sbom", reached, env });
});

labTest("under doas, a non-root user builds with the secret, tests, pushes, and can stop a build", async () => {
  Deno.writeTextFileSync("/etc/doas.conf", "permit nopass tester\n", { mode: 0o400 });
  const project = webApp({}, { env: { ...GHCR, PATH: pathWith({ uname: "echo FreeBSD" }, { without: ["trivy"] }) } });
  project.write({
    Containerfile: `${
      project.read("Containerfile")
    }RUN --mount=type=secret,id=github_token echo "length $(wc -c </run/secrets/github_token)"\n`,
  });
  await (await asUser(project)).ok("-v ci-run", /\$ doas podman build/, /^length 14$/m);
  assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
  await interrupt(project.write({ Containerfile: LONG_RUN }), { args: "build", reached: /^waiting/m });
  await project.fails("build", /needs root on FreeBSD/, {
    env: { PATH: pathWith({ uname: "echo FreeBSD" }, { without: ["doas", "sudo"] }) },
  });
});

labTest("the next run sweeps what a killed run left, and never a live run's or anyone else's", async () => {
  const live = (await scripted(SERVE, { settle: 600 })).start("test");
  await live.says(/running/);
  await podman("run", "-d", "--name=dbuild-000000000000-cit-1", "localhost/lab-base", "sleep", "986");
  await sh("buildah from --name theirs localhost/lab-base");
  const before = await leftovers();

  const testing = (await scripted("exec sleep 987", { settle: 600, volumes: ["data:/data"] })).start("test");
  const building = new Project({ Containerfile: LONG_RUN }).start("build");
  await Promise.all([testing.says(/running/), building.says(/^waiting/m)]);
  assert.match(
    await podman("ps", "--format", '{{index .Labels "io.daemonless.dbuild.owner"}}'),
    new RegExp(`:${testing.pid}:`),
  );
  const buildPid = await sh(["pgrep", "-P", String(building.pid)]);
  for (const run of [testing, building]) run.kill("SIGKILL");
  await Promise.all([testing.done, building.done]);
  // As when a CI runner kills a whole job: podman goes too, without cleaning up.
  await sh(`kill -KILL ${buildPid}`);

  await (await scripted(SERVE, { port: 8080 })).ok("test", /sweeping what the dead run/);
  assert.deepEqual((await leftovers()).sort(), before.sort());
  live.kill("SIGINT");
  await live.done;
  await sh("podman rm -f -t0 dbuild-000000000000-cit-1; buildah rm theirs");
});

labTest("prune lists, asks, and removes what dead runs left and stale build images", async () => {
  const project = await scripted("exec sleep 987", { settle: 600 });
  const name = `localhost/${project.name}`;
  for (const tag of ["build-gone", "1.0"]) await podman("tag", `${name}:build-latest`, `${name}:${tag}`);
  const run = project.start("test");
  await run.says(/running/);
  run.kill("SIGKILL");
  await run.done;
  const { stdout } = await project.ok("prune -n");
  assert.match(stdout, new RegExp(`^run .*\ncontainer dbuild-\\w+-${project.name}-cit-1\nimage ${name}:build-gone\n$`));
  // A reboot empties the temporary folder; the label alone must then do.
  await sh('rm -r "$TMPDIR"/dbuild-????????????');
  await project.ok("prune", /nothing was removed/, { input: "n\n" });
  assert.match((await project.ok("prune", { input: "y\n" })).stdout, /^container .*\nimage/);
  const tags = async () =>
    (await podman("images", "--format={{.Repository}}:{{.Tag}}")).split("\n").filter((line) =>
      line.startsWith(`${name}:`)
    ).sort();
  assert.deepEqual(await tags(), [`${name}:1.0`, `${name}:build-latest`]);
  await project.ok("prune -y --variant latest");
  assert.deepEqual(await tags(), [`${name}:1.0`]);
});

labTest("two runs at once, of one project and of two, each publish what they tested", async () => {
  const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
  const [one, other] = [webApp({ build: variants("a") }, { env }), webApp({}, { env })];
  await Promise.all([one.ok(`ci-run --json ${LAB}/1.json`), one.ok(`ci-run --json ${LAB}/2.json`), other.ok("ci-run")]);
  const tested = [1, 2].map((n) => `sha256:${JSON.parse(Deno.readTextFileSync(`${LAB}/${n}.json`)).image_id}`);
  for (const tag of ["a", "1.2.3-a"]) assert.ok(tested.includes((await ghcr.manifest(one, tag)).config.digest));
  assert.equal(
    (await ghcr.manifest(other, "latest")).config.digest,
    `sha256:${other.json("cit-result.json").image_id}`,
  );
});
