import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { labTest, realApp, scripted, SERVE, SERVE_POLITELY } from "../support/lab.ts";
import { eventually, expectExit, pathWith, sh, standIn, start } from "../support/shell.ts";

const restarting = (script, cit) => scripted(script, { port: 8080, restart: true, volumes: ["data:/config"], ...cit });

labTest("an image must start a second time, stop when it is asked to, and keep its data in its volumes", async () => {
  const good = await restarting(`echo 1 >>/config/app.db; touch /tmp/app.pid; ${SERVE_POLITELY}`);
  await allFinished([
    good.ok("test --fail-on-warning --json r.json"),
    (await restarting(`mkdir /app || exit 1; ${SERVE_POLITELY}`)).fails(
      "test",
      /restart gate: after a restart, .*exited with code 1/,
    ),
    (await restarting(SERVE)).ok("test", /\[warn\].* had to be killed/),
    (await restarting(`touch /www/app.db; ${SERVE_POLITELY}`)).ok(
      "test",
      /\[warn\].* outside its volumes.*: \/www\/app.db/,
    ),
  ]);
  assert.equal(good.json("r.json").restart, "pass");
});

labTest("only a container with allow.sysvipc gets a SIGTERM before it is removed", async () => {
  for (const annotations of [["org.freebsd.jail.allow.sysvipc=true"], []]) {
    const script = "trap 'touch /out/term; exit' TERM; httpd -p 8080; sleep 987 & wait";
    const project = await scripted(script, { port: 8080, annotations, volumes: ["./out:/out"] }, { "out/.keep": "" });
    await project.ok("test");
    assert.equal(project.has("out/term"), annotations.length > 0);
  }
});

labTest("time in which podman's store is locked is not the app's, and a dead app still fails", async () => {
  const lock = `${await sh(
    "podman info --format '{{.Store.GraphRoot}}/{{.Store.GraphDriverName}}'",
  )}-layers/layers.lock`;
  const HOLD =
    "import fcntl, os, sys, time; f = open(sys.argv[1], 'r+'); fcntl.lockf(f, fcntl.LOCK_EX); os.write(2, b'held'); time.sleep(20)";
  // The lock is taken during the first check, so it holds up the end of that or the start of the next.
  const good = await scripted(SERVE, {
    port: 8080,
    wait: 15,
    checks: [{ exec: ["sh", "-c", "touch /out/up; until [ -e /out/go ]; do sleep 0.1; done"] }, { exec: ["true"] }],
    volumes: ["./out:/out"],
  }, { "out/.keep": "" });
  const deaf = await scripted("exec sleep 987", { port: 8080, wait: 10 });
  const blank = await scripted(`echo >/www/index.html; ${SERVE}`, { port: 8080, mode: "screenshot", wait: 20 });
  const looking = blank.start("test");
  await looking.says(/:latest screenshot$/m);
  const tests = [good, deaf].map((project) => project.start("test"));
  await eventually(() => good.has("out/up"));
  const holder = start(["python3", "-c", HOLD, lock]);
  await holder.says(/held/);
  good.write({ "out/go": "" });
  expectExit(await tests[0].done, 0, / again, because podman did not answer/);
  expectExit(await tests[1].done, 1, /failed the port gate/);
  expectExit(await looking.done, 1, /failed the screenshot gate: the page is blank/);
  assert.doesNotMatch((await looking.done).stderr, /screenshot gate again/);
  assert.equal((await holder.done).code, 0);
});

labTest("in a jail, a named volume has the owner and mode of its mount point", async () => {
  const checks = [{ exec: ["stat", "-c", "%u:%g %a", "/data"], output: "^70:71 700" }];
  const project = await realApp("exec", {}, {
    steps: `RUN mkdir -m 700 /data && chown 70:71 /data\nCMD ${SERVE}`,
    cit: { port: 8080, volumes: ["data:/data"], checks },
  });
  await project.ok("build");
  await project.ok("test --backend appjail", { env: { PATH: pathWith({ appjail: standIn("appjail") }) } });
});
