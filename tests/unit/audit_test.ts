import assert from "node:assert/strict";
import { auditImage, findingsIn, forbiddenIn, markNew } from "../../src/audit/findings.ts";
import { rememberVerdict, testStateOf } from "../../src/cit/verdicts.ts";
import { diffDescribed } from "../../src/commands/diff.ts";
import { compareImages } from "../../src/diff/compare.ts";
import { comparePackages } from "../../src/diff/packages.ts";
import { sbomFrom } from "../../src/inventory/built.ts";
import { parseDocument } from "../../src/inventory/documents.ts";
import { Advisories } from "../../src/pkg/advisories.ts";
import { parseVuxml } from "../../src/pkg/vuxml.ts";
import { auditSarif } from "../../src/report/audit.ts";
import { diffBlocks } from "../../src/report/diff.ts";
import { sbomDocuments } from "../../src/sbom/documents.ts";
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
  rememberVerdict({ image, reference }, { backend, passed, gates: [] }, "terms");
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
  assert.equal(testStateOf({ image: { ...image, id: "second" }, reference: "localhost/other" }), "untested");
  const rebuilt = (change) => testStateOf({ image: { ...image, id: "second", ...change }, reference });
  assert.equal(rebuilt({ labels: { "org.opencontainers.image.created": "later" } }), "failed");
  for (
    const change of [{ layers: ["b"] }, { settings: { Cmd: ["fixed"] } }, {
      labels: { "io.daemonless.variant": "pkg" },
    }]
  ) {
    assert.equal(rebuilt(change), "untested");
  }
});

const describe = (document) => parseDocument(JSON.stringify(document), "it")[0];
const cycloneDx = (components) => describe({ bomFormat: "CycloneDX", components });
const port = (name, version, more) => ({ name, version, purl: "pkg:generic/x?os=freebsd", ...more });
const CURL = new Advisories([{
  id: "curl-1",
  topic: "",
  cves: [],
  affects: [{ names: ["curl"], ranges: [{ lt: "9" }] }],
}]);
const auditOf = (description, settings) =>
  auditImage(() => Promise.resolve(description), { advisories: CURL, settings });

Deno.test("nested components are audited, and a mangled one is reported beside the rest", async () => {
  const audit = await auditOf(cycloneDx([
    port("cu rl", "1"),
    port("zlib", null),
    { name: "layer", components: [{ name: "deeper", components: [port(" curl ", "8.1 ")] }] },
  ]));
  assert.deepEqual(audit.vulnerabilities.map(({ id }) => id), ["curl-1"]);
  assert.equal(audit.error, '"cu rl 1", "zlib " cannot be a FreeBSD package');
  assert.equal((await auditOf(cycloneDx([port("curl", "9")]))).error, undefined);
});

Deno.test("each SARIF result has its own fingerprint under the key that GitHub reads", async () => {
  const audits = await Promise.all(["a", "b"].map((image) => auditOf({ ...cycloneDx([port("curl", "8")]), image })));
  const hashes = auditSarif(audits).runs[0].results.map(({ partialFingerprints }) =>
    partialFingerprints.primaryLocationLineHash
  );
  assert.equal(new Set(hashes.filter(Boolean)).size, 2);
});

worldTest("an ignore with an unknown key does not count", async (world) => {
  const findings = async (ignore) => {
    const { project } = await world.add("app", { config: { audit: { ignore: [{ id: "curl-1", ...ignore }] } } }).plan(
      "app",
    );
    return findingsIn(await auditOf(cycloneDx([port("curl", "8")]), project.audit)).length;
  };
  assert.deepEqual([await findings({ until: "2999-01-01" }), await findings({ expires: "2999-01-01" })], [0, 1]);
  assert.match(world.log, /ignore\[0\].expires is unknown, so this ignore does not count/);
});

Deno.test("an empty purl, an npm scope and an architecture's suffix make no difference", async () => {
  const summary = (tag, purl) =>
    describe({ image: "app", tag, packages: { node: [{ name: "@a/b", version: "1", purl }] } });
  const sides = [
    summary("latest-amd64", ""),
    summary("latest", "pkg:npm/%40a/b@1"),
    cycloneDx([{ group: "@a", name: "b", version: "1", purl: "pkg:npm/%40a/b@1" }]),
    cycloneDx([{ group: "@a", name: "b", version: "1", purl: "" }]),
  ];
  for (const side of sides) assert.deepEqual(comparePackages(side.contents, sides[1].contents), []);
  const pairs = await diffDescribed([[sides[0], summary("latest-aarch64")], [sides[1], summary("pkg")]]);
  assert.deepEqual(pairs.map(({ before, after }) => `${before?.image} ${after?.image}`), [
    "app:latest-amd64 app:latest",
    "app:latest-aarch64 undefined",
    "undefined app:pkg",
  ]);
});

Deno.test("diff says that nothing has changed only of the packages that it could read", () => {
  const [freebsd, node] = [[{ name: "curl", version: "8" }], [{ name: "a", version: "1" }]];
  const CASES = [
    [{ freebsd, node }, [], "No package has changed."],
    [
      { freebsd },
      ["application packages are missing, because trivy is not installed"],
      "No FreeBSD package has changed.",
    ],
    [{ freebsd, node }, ["Java packages are missing, because trivy could not"], "No FreeBSD package has changed."],
    [{ node }, [], "No application package has changed."],
    [{ freebsd: [...freebsd, { name: "a b", version: "1" }] }, [], undefined],
    [{}, [], undefined],
  ];
  for (const [packages, incomplete, expected] of CASES) {
    const side = describe({ image: "app", packages, incomplete });
    const difference = compareImages({ before: side, after: side }, advisories);
    assert.equal(diffBlocks(difference).find(({ text }) => text?.endsWith("has changed."))?.text, expected);
    assert.equal(difference.notes.length === 0, expected === "No package has changed.");
    assert.equal(difference.advisories !== undefined, "freebsd" in packages);
  }
});

worldTest(
  "the SBOM of a published image has its version, and says whether Java packages are missing",
  async (world) => {
    const plan = await world.add("app").plan("app");
    const image = { id: "a", version: "1.2", labels: {} };
    for (const lacksJava of [false, true]) {
      const contents = { freebsd: [], application: [], lacksJava };
      const sbom = sbomFrom(contents, { plan, target: plan.targets[0], image });
      const [read] = parseDocument(sbomDocuments(sbom, [])["app-latest-sbom.json"], "it");
      assert.deepEqual([read.version, read.contents.lacksJava], ["1.2", lacksJava]);
    }
  },
);
