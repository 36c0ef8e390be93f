import assert from "node:assert/strict";
import { auditImage, findingsIn, forbiddenIn, markNew } from "../../src/audit/findings.ts";
import { rememberVerdict, testStateOf } from "../../src/cit/verdicts.ts";
import { Advisories } from "../../src/pkg/advisories.ts";
import { parseVuxml } from "../../src/pkg/vuxml.ts";
import { vuxml } from "../support/packages.ts";
import { worldTest } from "../support/world.ts";

const database = vuxml([["shared", "curl</name><name>wget", "2", ["CVE-1", "CVE-2"], "a flaw"]]);
const advisories = new Advisories(await parseVuxml(new Blob([database]).stream(), "the database"));

function audit(packages, settings) {
  const description = { image: "app", contents: { freebsd: packages.map((name) => ({ name, version: "1" })) } };
  return auditImage(() => Promise.resolve(description), { fallback: description, advisories, settings });
}

Deno.test("an advisory is ignored by its id or by all of its CVEs, until the ignore's last day", async () => {
  const CASES = [
    [[], 1],
    [[{ id: "SHARED" }], 0],
    [[{ id: "CVE-1" }], 1],
    [[{ id: "CVE-1" }, { id: "CVE-2" }], 0],
    [[{ id: "shared", until: "2020-01-01" }], 1],
    [[{ id: "shared", until: "2999-01-01" }], 0],
  ];
  for (const [ignore, count] of CASES) {
    assert.equal(findingsIn(await audit(["curl"], { ignore })).length, count, JSON.stringify(ignore));
  }
  assert.match((await audit([])).error, /no FreeBSD package database/);
});

Deno.test("the same advisory in another package is new", async () => {
  const [before, now] = [await audit(["curl"]), await audit(["curl", "wget"])];
  const marked = { ...now, vulnerabilities: markNew(now.vulnerabilities, before.vulnerabilities) };
  const forbidden = (fail) => forbiddenIn(marked, fail).map((found) => found.package.name);
  assert.deepEqual(["never", "new", "any"].map(forbidden), [[], ["wget"], ["curl", "wget"]]);
  assert.equal(forbiddenIn(now, "new").length, 2);
});

const reference = "localhost/app:build-latest";
const image = { id: "first", architecture: "amd64", layers: ["a"], settings: { Cmd: ["run"] }, labels: {} };

function stateAfter(backend, passed) {
  rememberVerdict({ image, reference }, { backend, passed, gates: [] });
  return testStateOf({ image, reference });
}

worldTest("a pass on one backend does not erase a failure on another", () => {
  assert.equal(testStateOf({ image, reference }), "untested");
  assert.deepEqual([stateAfter("appjail", false), stateAfter("podman", true), stateAfter("appjail", true)], [
    "failed",
    "failed",
    "passed",
  ]);
});

worldTest("a verdict goes by layers and run settings, and one by ID is still read", () => {
  const folder = `${Deno.env.get("HOME")}/.cache/dbuild/verdicts/first`;
  Deno.mkdirSync(folder, { recursive: true });
  Deno.writeTextFileSync(`${folder}/podman`, "fail\n");
  assert.deepEqual([testStateOf({ image, reference }), stateAfter("podman", true), stateAfter("podman", false)], [
    "failed",
    "passed",
    "failed",
  ]);
  assert.equal(testStateOf({ image, reference: "localhost/other" }), "untested");
  const rebuilt = (change) => testStateOf({ image: { ...image, id: "second", ...change }, reference });
  assert.equal(rebuilt({ labels: { "org.opencontainers.image.created": "later" } }), "failed");
  for (
    const change of [{ layers: ["b"] }, { settings: { Cmd: ["mended"] } }, {
      labels: { "io.daemonless.variant": "pkg" },
    }]
  ) {
    assert.equal(rebuilt(change), "untested");
  }
});
