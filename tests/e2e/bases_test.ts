import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { labTest, rcdUnit, realApp, SERVE } from "../support/lab.ts";
import { sh } from "../support/shell.ts";

await sh("lab-image rcd s6");
const WEB = rcdUnit("web", SERVE);
const LEFTOVER = { "root/etc/services.d/app/run": `#!/bin/sh\n${SERVE}\n` };
const STRICT = { flags: "--fail-on-warning" };

async function run(code, [image, files, { flags = "", cit, ...options } = {}], ...patterns) {
  const project = await realApp(image, files, { ...options, cit: { wait: 600, ...cit } });
  await project.exits(code, `test --build --json r.json ${flags}`, ...patterns);
  return project.json("r.json");
}

// These tests mostly wait, so the cases of each run side by side.
labTest("rcd's units are judged as s6's services are", async () => {
  const good = {
    ...WEB,
    ...rcdUnit("once", "true", { type: "oneshot" }),
    ...rcdUnit("off", "exit 1", { enable: false }),
    ...rcdUnit("broken", "exit 1"),
  };
  const [{ services }] = await allFinished([
    run(0, ["rcd", good, { ...STRICT, cit: { port: 8080, services_ignore: ["broken"] } }]),
    run(
      1,
      ["rcd", { ...WEB, ...rcdUnit("worker", "echo no queue; exit 1") }, { cit: { port: 8080 } }],
      /the service worker keeps dying[^]*no queue[^]*cit.services_ignore/,
    ),
    run(
      1,
      ["rcd", { ...WEB, "root/etc/rcd.d/typo.ucl": 'name = "typo"; provides = ["typo"]; enabled = true;' }],
      /the service typo is not loaded: rcd cannot parse .etc.rcd.d.typo.ucl/,
    ),
  ]);
  assert.equal(services, "pass");
});

labTest("where rcctl does not answer, rcd's children are followed", async () => {
  const steps = "RUN rm /sbin/rcctl";
  const { services } = await run(0, ["rcd", WEB, { ...STRICT, steps }]);
  assert.equal(services, "pass");
});

labTest("services that nothing starts fail an image in which no app runs, and warn beside an app", async () => {
  const overlay = { "root/etc/s6-overlay/s6-rc.d/app/type": "longrun\n" };
  const serving = 'CMD ["httpd", "-f", "-p", "8080", "-h", "/www"]';
  await allFinished([
    run(1, ["exec", LEFTOVER], /no app runs: the services app are declared, but the image has no s6/),
    run(1, ["s6", overlay], /no app runs: the services app are declared, but s6 has not started them/),
    run(0, ["exec", LEFTOVER, { steps: serving, cit: { port: 8080 } }], /\[warn\].* the services are not started/),
    run(0, ["exec", {}], /\[warn\].* has no services, and only runs sleep/),
    run(0, ["exec", {}, { ...STRICT, type: "base" }]),
  ]);
});

labTest("an exposed port that cannot be reached warns, as does a program for another architecture", async () => {
  const serving = (smtp, more = "") => ({
    steps: `${more}\nEXPOSE 8080 2525\nCMD httpd -p ${smtp}; ${SERVE}`,
    cit: { port: 8080 },
  });
  const program = Deno.readFileSync("/usr/bin/env");
  program[18] = 243;
  await allFinished([
    run(0, ["exec", {}, { ...STRICT, ...serving("2525") }]),
    run(
      0,
      ["exec", { "root/app/server": program }, serving("127.0.0.1:2525", "RUN chmod +x /app/server\nEXPOSE 2526")],
      /\[warn\].* exposes port 2525, which listens only on loopback/,
      /\[warn\].* exposes port 2526, which does not listen/,
      /\[warn\].* another architecture: .app.server \(riscv64\)/,
    ),
  ]);
});
