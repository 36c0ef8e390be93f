import assert from "node:assert/strict";
import { LAB, labTest, scripted, SERVE, webApp } from "../support/lab.ts";
import { pathWith, standIn } from "../support/shell.ts";

const PATH = pathWith({ appjail: standIn("appjail") });
const LONG = 600;
const pick = (object, keys) => keys.split(" ").map((key) => object[key]);

// The gates know nothing of the backend, so the same cases run on both.
for (const backend of ["podman", "appjail"]) {
  const test = (name, body) =>
    labTest(`${backend}: ${name}`, () =>
      body(async (code, [script, cit, files], ...patterns) => {
        const project = await scripted(script, cit, files);
        await project.exits(code, `test --backend ${backend} --json r.json`, { env: { PATH } }, ...patterns);
        return project.json("r.json");
      }));
  // What these decide needs nothing of a backend that the others do not.
  const onPodman = backend === "podman" ? test : () => {};

  test("shell mode passes an app that stays up, and fails one that ends within the settle time", async (run) => {
    assert.deepEqual(pick(await run(0, ["exec sleep 987"]), "mode shell port result"), [
      "shell",
      "pass",
      "skip",
      "pass",
    ]);
    const result = await run(1, ["sleep 1; echo bye", { settle: LONG }], /gate: exited/, /^ +bye$/m);
    assert.deepEqual(pick(result, "shell result"), ["fail", "fail"]);
  });

  test("an app that dies ends the wait at once, with its last lines", async (run) => {
    const message = backend === "podman"
      ? /exited with code 3 while waiting for port 8080/
      : /exited while waiting for port 8080/;
    await run(
      1,
      ["sleep 3; echo fatal: no database >&2; exit 3", { port: 8080, wait: LONG }],
      message,
      /fatal: no database/,
    );
  });

  test("a closed port fails at the deadline, with the probe, the state and the processes", async (run) => {
    const result = await run(
      1,
      [`echo listening on 8080; ${SERVE}`, { port: 81, health: "/", wait: 1 }],
      /port 81 did not open within 1 s; last probe: .*refused/,
      /other ports[^]*:8080/,
      /State: it is running/,
      /Its processes:[^]*httpd/,
    );
    assert.deepEqual(pick(result, "shell port health"), ["pass", "fail", "skip"]);
  });

  onPodman("health retries a 5xx until it clears, and fails one that stays", async (run) => {
    const flaky = `echo 503 >/tmp/status; (sleep 2; echo 401 >/tmp/status) & ${SERVE}`;
    const result = await run(0, [flaky, { health: "cgi-bin/status", wait: LONG }]);
    assert.deepEqual(pick(result, "mode shell port health"), ["health", "pass", "pass", "pass"]);
    await run(1, [SERVE, { health: "/cgi-bin/status?500", wait: 2 }], /not healthy within 2 s; last probe: HTTP 500/);
  });

  test("an explicit ready line is waited for, across split writes, as a regex or as text", async (run) => {
    const script =
      `httpd -p 8080 -h /www; sleep 1; touch /tmp/up; printf '[app] is '; sleep 0.3; echo up 42; exec sleep 987`;
    const ready = backend === "podman" ? "[app] is up" : "(?i)IS UP (?P<n>\\d+)$";
    assert.equal(
      (await run(0, [script, { port: 8080, ready, wait: LONG, checks: [{ file: "/tmp/up" }] }])).ready,
      "pass",
    );
    const result = await run(0, [SERVE, { port: 8080, ready: "never", wait: 2 }], /\[warn\].*"never" did not appear/);
    assert.deepEqual(pick(result, "ready port"), ["timeout", "pass"]);
  });

  test("every declared check is reported, each failure with expected and actual", async (run) => {
    const json = { ".method": "POST", ".agent": "me", ".body": "hi", ".n[0]": "1.50", ".n[1]": true, ".n[2]": null };
    const good = [
      { http: "/cgi-bin/echo", method: "post", headers: { "User-Agent": "me" }, body: "hi", status: 200, json },
      { exec: ["sh", "-c", 'echo "$WORD"; exit 2'], exit: 2, output: "^a 'b' \\$c$" },
      { file: "/data/a b;.ini", contains: "port" },
    ];
    const cit = { port: 8080, env: { WORD: "a 'b' $c" }, volumes: ["./my data:/data:ro"] };
    const files = { "my data/a b;.ini": "port = 1" };
    assert.equal((await run(0, [SERVE, { ...cit, checks: good }, files])).checks, "pass");
    const bad = [
      { http: "/nope" },
      { http: "/cgi-bin/echo", json: { ".n[0]": 2 } },
      { exec: ["false"] },
      { file: "/nope" },
      good[2],
      { http: "/", contains: "bye" },
    ];
    const result = await run(
      1,
      [SERVE, { ...cit, wait: 3, checks: bad }, files],
      /expected status below 400, got 404/,
      /expected .n\[0\] to be "2", got 1.5/,
      /expected exit code 0, got 1/,
      /expected the file to exist, got .*No such/,
      /to contain "bye", got "<h1>hello/,
    );
    const verdicts = result.gates.filter(({ name }) => name.startsWith("check")).map(({ verdict }) => verdict);
    assert.deepEqual(verdicts, ["fail", "fail", "fail", "fail", "pass", "fail"]);
  });

  test("an app must still run when the gates end", async (run) => {
    const cit = { port: 8080, checks: [{ exec: ["touch", "/tmp/quit"] }], settle: LONG };
    await run(1, ["httpd -p 8080 -h /www; until [ -e /tmp/quit ]; do sleep 0.1; done; sleep 1", cit], /exited/);
  });
}

labTest("AppJail runs too where the metadata asks, with the jail's permissions, and leaves no logs", async () => {
  const annotations = [
    "org.freebsd.jail.allow.mlock=true",
    "org.freebsd.jail.allow.bogus=true",
    "org.freebsd.jail.allow.chflags=false",
  ];
  const project = await scripted(SERVE, { port: 8080, annotations }, {
    "compose.yaml": "x-daemonless: {appjail: true}",
  });
  const sysctl = "for p in mlock chflags socket_af reserved_ports; do echo security.jail.param.allow.$p; done";
  await project.ok("test --json r.json", /no jail parameter allow.bogus/, {
    env: { PATH: pathWith({ appjail: standIn("appjail"), sysctl }) },
  });
  assert.deepEqual(project.json("r.json").results.map(({ backend }) => backend), ["podman", "appjail"]);
  assert.match(
    Deno.readTextFileSync(`${LAB}/appjail/last-template`),
    /inherit\nallow.mlock\nallow.reserved_ports\nallow.socket_af\n$/,
  );
  assert.deepEqual([...Deno.readDirSync(`${LAB}/appjail/logs/jails`), ...Deno.readDirSync(`${LAB}/appjail/jails`)], []);

  await project.ok("test", /\[warn\].*not with AppJail: it is not installed/);
  await project.fails("test --backend appjail", /cannot test with AppJail: it is not installed/);
  project.write({ "compose.yaml": "x-daemonless: {appjail: {depends_on: [{name: db, image: db}]}}" });
  assert.doesNotMatch((await project.ok("test", { env: { PATH } })).stderr, /appjail/i);
  using _squatter = Deno.listen({ hostname: "127.0.0.1", port: 8080 });
  await project.fails("test --backend appjail", /another program already listens on port 8080/, { env: { PATH } });
});

labTest("AppJail's own log lines never satisfy a check, whatever appjail.conf says", async () => {
  const run = async (code, check, ...patterns) =>
    (await scripted(SERVE, { port: 8080, checks: [check] })).exits(
      code,
      "test --backend appjail",
      { env: { PATH } },
      ...patterns,
    );
  Deno.writeTextFileSync(`${LAB}/appjail.conf`, "ENABLE_DEBUG=1 ENABLE_COLORS=1");
  await run(1, { exec: ["sh", "-c", "true\n# nginx"], output: "nginx|debug" }, /expected output .* got ""/);
  await run(0, { exec: ["sh", "-c", "printf 'nginx 1' >&2"], output: "\\Anginx 1\\Z" });
  Deno.removeSync(`${LAB}/appjail.conf`);
});

labTest("a jail leaves the user's folder as it is, and takes an image with a time zone", async () => {
  const checks = [{ http: "/", contains: "mine" }, { file: "/data/seed" }];
  const project = webApp({ cit: { port: 8080, checks, volumes: ["./site:/www:ro", "data:/data"] } })
    .write({ "site/index.html": "mine", "root/www/theirs": "", "root/data/seed": "", "root/etc/localtime": "" });
  await project.ok("build");
  await project.ok("test --backend appjail", { env: { PATH } });
  assert.deepEqual([project.read("site/index.html"), project.has("site/theirs")], ["mine", false]);
});
