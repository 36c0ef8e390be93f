// Seeds, and checks that can test a real app.

import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { DATABASE_CIT } from "../support/guide_examples.ts";
import { GHCR, labTest, podman, realApp, scripted, SERVE, SERVE_POLITELY, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { start } from "../support/shell.ts";

const cgi = (script) =>
  `#!/bin/sh\nsay() { printf 'Status: %s X\\r\\n%b\\r\\n%s' "$1" "\${3:-}" "$2"; exit; }\n${script}\n`;

/** Notes behind a login, which gives a token and a cookie. */
const NOTES = {
  "root/www/cgi-bin/login": cgi(`say 200 '{"data":{"token":"s3cret+token"}}' 'Set-Cookie: id=7\\r\\n'`),
  "root/www/cgi-bin/note": cgi(`[ "$HTTP_X_TOKEN $HTTP_COOKIE" = "s3cret+token id=7" ] || say 401 ""
[ "$REQUEST_METHOD" = POST ] || say 200 "$(cat /data/note) of $(cat /app/version) for $HTTP_X_TOKEN"
[ ! -e /data/note ] || say 409 ""
head -c "$CONTENT_LENGTH" >/data/note; say 201 ""`),
};
const headers = { "X-Token": "{token}" };
const CIT = {
  port: 8080,
  wait: 4,
  restart: true,
  upgrade: true,
  volumes: ["data:/data"],
  seed: [
    { http: "/cgi-bin/login", method: "POST", capture: { token: ".data.token" } },
    { http: "/cgi-bin/note", method: "POST", headers, body: "written by {version}", status: 201 },
  ],
  checks: [{ http: "/cgi-bin/note", headers, contains: "of {version}" }, {
    file: "/data/note",
    contains: "written by",
  }],
};
const starting = (first) => ({ "start/serve/start.sh": `${first}\n${SERVE_POLITELY}` });
const notes = (cit, first = "") =>
  webApp({ cit }, { env: { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" } }).write({ ...NOTES, ...starting(first) });

labTest("a seed runs once, and the checks find its data after a restart and after an upgrade", async () => {
  const project = notes(CIT);
  await project.ok("--push --force");
  await project.write({ "root/app/version": "2" }).ok("ci-run --no-push --fail-on-warning");
  const { gates, upgrade, restart } = project.json("cit-result.json");
  assert.deepEqual([restart, upgrade], ["pass", "pass"]);
  assert.ok(gates.some(({ title }) => title === 'seed "POST /cgi-bin/login"'));

  const once = "[ -e /started ] || rm -f /data/note; touch /started";
  await project.write(starting(once)).fails("ci-run", /on the data of the published v1.2.3, the check .*note/);
  const { stdout, stderr } = await project.write(starting("rm -f /data/note"))
    .write({ [CONFIG]: { cit: { ...CIT, checks: [{ ...CIT.checks[0], contains: "written" }] } } })
    .fails("ci-run -v --junit j.xml", /after a restart, the check .* for \*\*\*/);
  const all = [
    stdout,
    stderr,
    ...["j.xml", "cit-result.json", "cit-results/index.html"].map((file) => project.read(file)),
  ];
  assert.doesNotMatch(all.join(), /s3cret/);
});

labTest("a captured value is no credential, so it stops no release and changes no SBOM", async () => {
  const variants = [{ tag: "latest" }, { tag: "full", containerfile: "Containerfile.full" }];
  const checks = [{ http: "/about.json", capture: { user: ".user", release: ".release" } }];
  const project = webApp({ build: { variants }, cit: { port: 8080, checks } });
  // This one is built only after the other has been tested.
  const { stderr } = await project.write({
    "Containerfile.full": `FROM ghcr.io/org/${project.name}:latest\nCOPY root/www /www\n`,
    "root/www/about.json": JSON.stringify({ user: project.name, release: "v1.2.3" }),
  }).ok("ci-run");
  assert.doesNotMatch(stderr + project.read("cit-result.json"), /\*\*\*/);
  assert.equal(project.sbom("full-sbom").metadata.component.version, "v1.2.3");
});

labTest("a check that reads is repeated until the deadline, and one that writes is not", async () => {
  const late = (check) => scripted(`(sleep 2; echo late >/www/late) & ${SERVE}`, { port: 8080, checks: [check] });
  await allFinished([
    (await late({ http: "/late", contains: "late" })).ok("test"),
    (await late({ file: "/www/late" })).ok("test"),
    (await late({ http: "/cgi-bin/status?503", method: "POST" })).fails("test", /got 503/),
  ]);
});

labTest("the line that a failed restart prints fails in the same way", async () => {
  const project = notes({ port: 8080, restart: true }, "[ ! -e /lock ] || { echo stale lock; exit 3; }; touch /lock");
  const { stderr } = await project.fails("ci-run --no-push", /after a restart/);
  const { code, stdout } = await start(["sh", "-c", /podman run .*/.exec(stderr)[0]]).done;
  await podman("rm", /start --attach (\S+)/.exec(stderr)[1]);
  assert.deepEqual([code, stdout.includes("stale lock")], [3, true]);
});

labTest("the guide's checks of a database pass for Redis, and fail if it saves nothing", async () => {
  const project = await realApp("redis", {}, { cit: { ...DATABASE_CIT, wait: 3, restart: true } });
  await project.ok("ci-run --no-push --fail-on-warning");
  await project.write({ "root/etc/redis.conf": 'dir /config\nprotected-mode no\nsave ""\n' })
    .fails("ci-run --no-push", /after a restart, .* expected an answer with "hello", got "\$-1/);
});

labTest("a check whose program is missing shows the shell's words, and nothing of dbuild's own", async () => {
  const project = await scripted(SERVE, { port: 8080, checks: [{ exec: ["nothing"] }] });
  assert.doesNotMatch((await project.fails("test", /sh: .*nothing: not found/)).stderr, /dbuild-end/);
});

labTest("an app that saves only when it is stopped keeps its seed for the second owner", async () => {
  const saves = "cp /data/note /tmp; trap 'cp /tmp/note /data; exit' TERM; httpd -p 8080; sleep 987 & wait";
  const project = await realApp("exec", { "root/start": `#!/bin/sh\n${saves}\n` }, {
    steps: 'RUN mkdir -m 777 /data\nVOLUME /data\nCMD ["/start"]',
    cit: {
      seed: [{ exec: ["sh", "-c", "umask 0; echo kept >/tmp/note"] }],
      checks: [{ file: "/tmp/note", contains: "kept" }],
      wait: 10,
    },
  });
  await project.ok("ci-run --no-push");
  assert.equal(project.json("cit-result.json")["re-chown"], "pass");
});
