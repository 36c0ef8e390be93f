import assert from "node:assert/strict";
import { LAB, labTest, podman, scripted, SERVE, variants, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { DBUILD, eventually, sh, start } from "../support/shell.ts";

labTest("a project with no cit section is tested from its labels, past any proxy", async () => {
  const labels =
    "LABEL io.daemonless.port=8080,443 io.daemonless.healthcheck-url=http://localhost:8080/x org.freebsd.jail.allow.mlock=required";
  const project = new Project({ Containerfile: `FROM localhost/lab-base\n${labels}\nCMD httpd -f -p 8080\n` });
  await project.fails("test --json r.json", /has not been built; run dbuild build/);
  assert.equal(project.json("r.json").result, "fail");
  await project.ok("build");
  const proxy = "http://127.0.0.1:9";
  await project.ok("-v test --json r.json", /--annotation=org.freebsd.jail.allow.mlock=true/, {
    env: { http_proxy: proxy, HTTP_PROXY: proxy },
  });
  const { image, mode, timestamp, health, verify, results } = project.json("r.json");
  assert.deepEqual([image, mode, health, verify, results], [
    `localhost/${project.name}:build-latest`,
    "health",
    "pass",
    "skip",
    undefined,
  ]);
  assert.match(timestamp, /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/);
  await project.write({ [CONFIG]: "cit: {mode: helth}" }).fails("test --json r.json");
  assert.equal(project.json("r.json").result, "fail");
});

labTest("the compose file's health check and annotations are merged in", async () => {
  const compose = {
    "x-daemonless": { healthcheck: { port: 8080, path: "/cgi-bin/status?502" } },
    services: { a: { annotations: { k: "v" } } },
  };
  const project = await scripted(SERVE, { wait: 1 }, { "compose.yaml": compose });
  await project.fails("-v test", /--annotation=k=v/, /HTTP 502/);
});

labTest("https accepts any certificate", async () => {
  const project = await scripted("exec sleep 987", { port: 8443, health: "/", https: true, wait: 60 });
  const run = project.start("test", { env: { DBUILD_TEST_NETWORK: "host" } });
  await run.says(/:latest ready/);
  const [cert, key] = ["crt", "key"].map((ending) => Deno.readTextFileSync(`${LAB}/tls.${ending}`));
  await using _server = Deno.serve(
    { hostname: "127.0.0.1", port: 8443, cert, key, onListen() {} },
    () => new Response("ok"),
  );
  assert.equal((await run.done).code, 0, run.seen.stderr);
});

labTest("variants are tested side by side, all of them, and every report holds each", async () => {
  const meet = (me, other) => `touch /meet/${me}; until [ -e /meet/${other} ]; do sleep 0.1; done; ${SERVE}`;
  const nasty = `printf '<b>&]]>\\033[31m\\001 %s\\n' "$(echo lab-ghcr | tr -d '\\n')-token"; sleep 1; exit 9`;
  const project = webApp({
    build: variants({ tag: "bad", runs: nasty }, { tag: "a", runs: meet("a", "b") }, {
      tag: "b",
      runs: meet("b", "a"),
    }),
    cit: { port: 8080, wait: 600, volumes: ["./root:/meet"] },
  });
  await project.ok("build");
  await project.fails("test -p 3 --json out/r.json --junit out/r.xml --report out/report", /1 of 3 failed: :bad/);
  const report = project.json("out/r.json");
  assert.deepEqual([report.variant, report.result], ["bad", "fail"]);
  assert.deepEqual(report.results.map(({ variant, result }) => `${variant} ${result}`), [
    "bad fail",
    "a pass",
    "b pass",
  ]);
  const xpath = (query) => sh(["xmllint", "--xpath", query, project.path("out/r.xml")]);
  assert.equal(await xpath("concat(count(//testsuite), ' ', /testsuites/@failures)"), "3 1");
  assert.match(await xpath("string(//failure)"), /<b>&]]>\ufffd \*\*\*/);
  assert.match(project.read("out/report/index.html"), /&lt;b&gt;&amp;]]&gt;/);
  assert.match(project.read("out/report/bad.log"), /<b>.* \*\*\*\n/);
  assert.equal(await sh("grep -rl ghcr-token out || true", { cwd: project.dir }), "");
});

labTest("the report says what a declared check was, even if it never ran", async () => {
  const project = await scripted("exit 9", { port: 8080, checks: [{ http: "/api?a&b" }, { file: "/config/db" }] });
  await project.fails("test --report out");
  const rows = project.read("out/index.html").replaceAll(/(<[^>]*>|\s)+/g, " ");
  assert.match(rows, /skip check &quot;GET \/api\?a&amp;b&quot; skip check &quot;\/config\/db&quot; /);
});

labTest("command mode holds the exit code, the output and the deadline", async () => {
  const run = async (code, script, cit, ...patterns) => {
    const project = await scripted("", { mode: "command", command: ["sh", "-c", script], ...cit });
    await project.exits(code, "test --json r.json", ...patterns);
    return project.json("r.json");
  };
  const { command, shell } = await run(0, "echo tool version 7 >&2; exit 3", {
    expect_exit: 3,
    expect_output: "version \\d",
  });
  assert.deepEqual([command, shell], ["pass", undefined]);
  await run(1, "echo oh no; exit 1", {}, /expected exit code 0, got 1\n +oh no/);
  await run(1, "echo version x", { expect_output: "version \\d" }, /expected output matching .*got "version x"/);
  await run(1, "sleep 987", { wait: 2 }, /did not finish in 2 s/);
  await run(1, "", { command: ["/missing"], expect_exit: 127 }, /cannot start the command/);
  await run(
    1,
    "echo aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa!",
    { expect_output: "^(a+)+$" },
    /took over 2 s to match/,
  );
});

labTest("the ownership test is on when compose gives a PUID, and catches each way of getting it wrong", async () => {
  const user = 'echo "bsd:x:$PUID:$PGID::/:/bin/sh" >>/etc/passwd';
  const run = async (code, [init, cit = {}, flags = ""], ...patterns) => {
    const script = `${init}; echo '[init] Initialization complete'; ${SERVE}`;
    const project = await scripted(script, { port: 8080, wait: 600, ...cit }, {
      "compose.yaml": "services: {app: {environment: [PUID=1000]}}",
    });
    await project.exits(code, `test --json r.json ${flags}`, ...patterns);
    const result = project.json("r.json");
    return [result.ownership, result["re-chown"]];
  };
  const stray = `${user}; chown -R $PUID:$PGID /config; mkdir -p /config/ssh; touch /config/ssh/key`;
  assert.deepEqual(await run(0, [stray, { puid_ignore: ["/config/ssh"] }]), ["pass", "pass"]);
  assert.deepEqual(await run(1, [stray], /belong to 1000:1000, but not: \/config\/ssh/), ["fail", "pass"]);
  assert.deepEqual(await run(1, [`${user}; chown $PUID:$PGID /config`], /1234:5678, but not: .*marker/), [
    "pass",
    "fail",
  ]);
  assert.deepEqual(
    await run(1, ["echo bsd:x:5:5::/:/bin/sh >>/etc/passwd", { puid: false }, "--puid"], /to be 1000:1000, got 5:5/),
    ["fail", "skip"],
  );
  assert.deepEqual(await run(0, ["true", {}, "--puid off"]), ["skip", "skip"]);
  await run(1, ["true", { volumes: [".:/config"] }], /would change the owner of \./);
});

labTest("a named volume lives for one test, and never is the user's own of that name", async () => {
  await podman("volume", "create", "data");
  const project = await scripted(`[ -e /data/x ] && exit 1; touch /data/x; ${SERVE}`, {
    port: 8080,
    volumes: ["data:/data"],
  });
  await project.ok("test");
  await project.ok("test");
  assert.equal(await sh("ls $(podman volume inspect --format '{{.Mountpoint}}' data); podman volume rm data"), "data");
  await (await scripted(SERVE, { volumes: ["./nope:/data"] })).fails("test", /mounts .\/nope, which does not exist/);
});

labTest("on a terminal, running variants are a live list", async () => {
  const held = `until [ -e /meet/go ]; do sleep 0.1; done; ${SERVE}`;
  const project = await scripted(held, { port: 8080, volumes: ["./:/meet"] });
  const run = start(["script", "-qec", `${DBUILD} test`, "/dev/null"], {
    cwd: project.dir,
    env: { TERM: "xterm", NO_COLOR: "1" },
  });
  await eventually(() => /:latest +ready/.test(run.seen.stdout));
  project.write({ go: "" });
  const { code, stdout } = await run.done;
  assert.equal(code, 0);
  assert.match(stdout, /[⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏] :latest +ready +\d\.\d s/);
  assert.doesNotMatch(stdout, /\[info\] :latest ready/);
});
