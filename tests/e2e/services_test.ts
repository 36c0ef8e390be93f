import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { labTest, realApp } from "../support/lab.ts";
import { pathWith, sh, standIn } from "../support/shell.ts";

await sh("lab-image nginx");
const LONG = 600;
const service = (name, script) => ({ [`root/etc/services.d/${name}/run`]: `#!/bin/sh\nexec 2>&1\n${script}\n` });
const FAILS_ONCE = service("flaky", "[ -e /tmp/again ] && exec sleep 986; touch /tmp/again; exit 4");

async function run(code, [image, files, { flags = "", cit, ...options } = {}], ...patterns) {
  const project = await realApp(image, files, { ...options, cit: { wait: LONG, ...cit } });
  const env = { PATH: pathWith({ appjail: standIn("appjail") }) };
  const { stderr } = await project.exits(code, `test --build --json r.json ${flags}`, { env }, ...patterns);
  return { stderr, ...project.json("r.json") };
}

// These tests mostly wait for s6, so the cases of each run side by side.
labTest(
  "a service that cannot run fails by name, with its cause and last lines, long before the deadline",
  async () => {
    const [{ services, shell, port }] = await allFinished([
      run(
        1,
        ["nginx", {}, { steps: "RUN rm /lib/*/libpcre2*" }],
        /services gate: the service nginx keeps dying.*exit code 127\n.*libpcre2/,
      ),
      run(
        1,
        ["nginx", {}, { steps: "RUN chmod a-x /etc/services.d/nginx/run" }],
        /service nginx cannot start: .*not executable/,
      ),
      run(
        1,
        ["nginx", { "root/etc/services.d/nginx/run": "#!/bin/sh\r\nexec nginx\r\n" }],
        /the service nginx (cannot start|keeps dying)/,
      ),
      run(
        1,
        ["nginx", service("worker", "echo no queue; sleep 1; kill -SEGV $$")],
        /service worker keeps dying.*signal SIGSEGV\n.*no queue/,
      ),
      run(1, ["s6", { ...service("app", "exec sleep 986"), "root/etc/cont-init.d/50-hang": "#!/bin/sh\nsleep 986" }, {
        cit: { wait: 3 },
      }], /s6 has not started the services/),
    ]);
    assert.deepEqual([services, shell, port], ["fail", "fail", "skip"]);
  },
);

labTest("one-shots, services that switch off, a slow init and listed exceptions pass without a warning", async () => {
  const good = {
    ...service("once", "s6-svc -O .; echo done"),
    ...service("off", "s6-svc -d .; sleep 986"),
    ...service("idle", "while :; do sleep 986; done"),
    ...service("late", "sleep 2; exec sleep 986"),
    ...service("broken", "exit 1"),
    ...service("down", "exit 1"),
    "root/etc/services.d/down/down": "",
    "root/etc/cont-init.d/50-slow": "#!/bin/sh\nsleep 3",
  };
  const options = { flags: "--fail-on-warning", cit: { services_ignore: ["broken"] } };
  const results = await allFinished([
    run(0, ["nginx", good, options]),
    run(0, ["s6", good, options]),
    run(0, ["s6", {}]),
  ]);
  assert.deepEqual(results.map(({ mode, services }) => `${mode} ${services}`), [
    "health pass",
    "shell pass",
    "shell skip",
  ]);
});

labTest("a service that fails once passes with a warning, as does an image that starts no supervisor", async () => {
  await allFinished([
    run(0, ["nginx", FAILS_ONCE], /\[warn\] :latest the service flaky died once, with exit code 4, and then stayed up/),
    run(0, ["nginx", {}, { steps: 'ENTRYPOINT ["nginx"]' }], /services are not started: the image runs nginx/),
  ]);
});

labTest("services are asked in a jail, in a stack, and where s6-overlay keeps them", async () => {
  const worker = service("worker", "s6-svc -O .; exit 9");
  const stack = { ".daemonless/compose.yaml": { services: { web: { image: "x:build" } } } };
  const overlay = { steps: "RUN sed -i s,/run/s6/services,/run/service,g /init" };
  await allFinished([
    run(1, ["s6", worker, { flags: "--backend appjail" }], /in appjail failed the services gate: the service worker/),
    run(0, ["nginx", {}, { flags: "--backend appjail" }]).then(({ services }) => assert.equal(services, "pass")),
    run(
      1,
      ["s6", { ...worker, ...stack }, { cit: { compose: true } }],
      /the service web\/worker ended with exit code 9/,
    ),
    run(0, ["s6", { ...worker, ...stack }, { cit: { compose: true, services_ignore: ["web/worker"] } }]),
    run(1, ["nginx", worker, overlay], /the service worker ended with exit code 9, and stays down/),
  ]);
});
