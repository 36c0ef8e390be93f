// The rules about starts, ports and versions, each with the good images that look like its fault.

import assert from "node:assert/strict";
import { findingsOf } from "../../src/cit/findings.ts";
import { missingCommands } from "../../src/cit/rules/not_found.ts";
import { isSameVersion } from "../../src/cit/rules/stored_files.ts";

function observed({ version, tag = "latest", aliases = [], variant, project, spec, ...first } = {}) {
  return {
    project: { name: "app", type: "app", metadata: {}, services: [], hasCit: true, ...project },
    image: { version, labels: {}, annotations: {}, settings: {} },
    variant: { tag, aliases, args: {}, ...variant },
    spec: { volumes: [], health: "/ping", env: {}, ...spec },
    first: { startedAt: 0, ...first },
  };
}

/** The ids of what would fail an image. */
function failures(now, before) {
  const image = observed(now);
  const published = before && observed(before);
  const comparisons = published
    ? [{ name: "the published image", facts: published, rounds: { image, published } }]
    : [];
  return findingsOf(image, comparisons).filter(({ rule }) => rule.severity !== "warn").map(({ id }) => id).join();
}

function check(rows) {
  for (const [now, before, expected] of rows) {
    assert.equal(failures(now, before), expected, JSON.stringify([now, before]));
  }
}

Deno.test("a start script's missing command is told from other things that are not found", () => {
  for (
    const [line, name] of [
      ["/etc/cont-init.d/20-app: log_info: not found", "log_info"],
      ["./run: line 4: setup-db: not found", "setup-db"],
      ["2027-01-01 10:00:00.123456789  ./run: 4: envsubst: not found", "envsubst"],
      ["/bin/sh: /start.sh: line 1: migrate: not found", "migrate"],
      ["/init: 9: /etc/lib.sh: helper: not found", "helper"],
      ["\x1b[31m/init: line 3: jq: command not found\x1b[0m\r", "jq"],
      ["./run: exec: /usr/local/bin/app: not found", "/usr/local/bin/app"],
      ["start.sh: line 2: gosu: not found", "gosu"],
      ["/bin/sh: prepare: not found", "prepare"],
      ["config file not found, using defaults"],
      ["/config/app.ini: not found"],
      ["ERROR: plugin: metrics: not found"],
      ["GET /api/users: user: not found"],
      ["sh: locale: not found"],
      ["/bin/sh: 1: lsb_release: not found"],
    ]
  ) {
    assert.equal(missingCommands([line], ["/bin/sh", "-c", "prepare; exec app"])[0]?.name, name, line);
  }
});

Deno.test("missing parts fail a first release too", () => {
  const loopback = "listens only on loopback (127.0.0.1)";
  const ports = (...troubles) => ({
    exposed: new Map(troubles.map((trouble, index) => [String(80 + index), trouble])),
  });
  const healthcheck = (cannotRun) => ({ healthchecks: [{ source: "compose", trouble: "it failed", cannotRun }] });
  check([
    [{ log: ["./run: python3.11: not found"] }, undefined, "not-found:python*"],
    [
      { log: ["app | ./run: jq: not found", "db | ./run: tr: not found"], ownServices: ["app"] },
      undefined,
      "not-found:jq",
    ],
    [healthcheck(true), undefined, "missing-healthcheck:compose"],
    [healthcheck(false), undefined, ""],
    [ports(loopback, "does not listen"), undefined, "only-loopback"],
    [ports(loopback, undefined), undefined, ""],
    // As adguardhome does until its wizard is done.
    [ports(undefined, "does not listen", "does not listen"), undefined, ""],
    [{ ...ports(loopback), project: { services: [{ network_mode: "host" }] } }, undefined, ""],
    [{ missedReady: "it did not come" }, undefined, "never-ready:first"],
    [{ missedReady: "it did not come", spec: { port: 80 } }, undefined, ""],
    [{ missedReady: "it did not come", spec: { checks: [{}] } }, undefined, ""],
  ]);
});

Deno.test("what worked in the published image still works", () => {
  const health = (status) => ({ health: { status, detail: `HTTP ${status}` } });
  const port = (trouble) => ({ exposed: new Map([["25", trouble], ["80", undefined]]) });
  const doing = (kind) => ({ activity: { kind, command: "sleep 1" } });
  check([
    [health(404), health(204), "lost-health-path"],
    [health(404), health(404), ""],
    [health(401), health(200), ""],
    [{ ...health(404), spec: { status: [404] } }, health(200), ""],
    [port("does not listen"), port(undefined), "lost-port:25"],
    [port("does not listen"), port("does not listen"), ""],
    [port("does not listen"), {}, ""],
    [{}, port(undefined), ""],
    [doing("idle"), doing("app"), "lost-app"],
    [doing("idle"), doing("idle"), ""],
    [doing("idle"), doing("set-up"), ""],
    [{ stop: { trouble: "had to be killed" } }, { stop: {} }, "lost-clean-stop"],
    [{ stop: { trouble: "had to be killed" } }, { stop: { trouble: "had to be killed" } }, ""],
  ]);
});

Deno.test("a version stays in the series that its tag names", () => {
  const freeBsd = { args: { FREEBSD_RELEASE: "15.1" } };
  check([
    [{ tag: "8.6-pkg-latest", version: "8.8.1" }, { version: "8.6.5" }, "left-series:8.6"],
    [{ tag: "lts", aliases: ["17"], version: "v18.0" }, { version: "v17.6_1" }, "left-series:17"],
    [{ tag: "8.6", version: "8.60" }, { version: "8.6" }, "left-series:8.6"],
    [{ tag: "8.6-pkg-latest", version: "8.6.6_1" }, { version: "8.6.5" }, ""],
    [{ tag: "8.6-pkg-latest", version: "8.6.6" }, { version: "8.8.1" }, ""],
    [{ tag: "18", aliases: ["latest"], version: "18.1" }, { version: "17.6" }, ""],
    [{ tag: "15.1", version: "2.0" }, { version: "1.9" }, ""],
    [{ tag: "15.1", version: "15.2", variant: freeBsd }, { version: "15.1.4" }, ""],
    [{ tag: "15", version: "15.1-RELEASE-p2" }, { version: "15.0-RELEASE" }, ""],
    [{ tag: "2fa", version: "3.0" }, { version: "2.9" }, ""],
    [{}, { version: "1.0" }, "lost-version"],
    [{ variant: { auto_version: false } }, { version: "1.0" }, ""],
    [{}, { version: "latest" }, ""],
    [{}, {}, ""],
  ]);
});

Deno.test("only a number shows that two images have the same version", () => {
  const isSame = (version) => isSameVersion(observed({ version }), observed({ version }));
  assert.deepEqual(["1.2", "latest", undefined].map(isSame), [true, false, false]);
});
