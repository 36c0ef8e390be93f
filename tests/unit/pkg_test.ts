import { packTar } from "modern-tar";
import assert from "node:assert/strict";
import { gzipSync, zstdDecompressSync } from "node:zlib";
import { unpacked } from "../../src/core/compression.ts";
import { readLimited } from "../../src/core/http.ts";
import { which } from "../../src/core/system.ts";
import { entriesOf } from "../../src/core/tar.ts";
import { readDocument } from "../../src/inventory/documents.ts";
import { LayeredFiles } from "../../src/inventory/layers.ts";
import { Advisories } from "../../src/pkg/advisories.ts";
import { compareAppVersions, isNewerRelease } from "../../src/pkg/app_version.ts";
import { parseCatalogue } from "../../src/pkg/catalogue.ts";
import { parseRepositories } from "../../src/pkg/repositories.ts";
import { comparePkgVersions } from "../../src/pkg/version.ts";
import { parseVuxml } from "../../src/pkg/vuxml.ts";
import { licenseExpression } from "../../src/sbom/licenses.ts";
import { catalogue } from "../support/packages.ts";
import { Project } from "../support/project.ts";
import { DATA, ROOT, sh } from "../support/shell.ts";

const VERSIONS = { what: "it", keep: ({ name, version }) => [name, version] };

const rowsOf = (file) =>
  Deno.readTextFileSync(`${DATA}/freebsd/${file}`).split("\n").slice(1).filter(Boolean).map((line) => line.split("\t"));

Deno.test("versions are ordered as the real pkg orders them", { ignore: !DATA }, () => {
  const rows = rowsOf("versions.tsv");
  assert.equal(rows.length, 1990);
  assert.deepEqual(rows.filter((row) => "<=>"[comparePkgVersions(row[0], row[2]) + 1] !== row[1]), []);
});

Deno.test("an app's versions are ordered where they have an order", () => {
  const ascending = [
    ["v1.9", "1.10"],
    ["3.0.0-rc.1", "v3.0.0"],
    ["15.1-RELEASE", "15.1-RELEASE-p2"],
    ["2026-05-19", "2026-10-01"],
    ["9.9", "1.0,1"],
    ["1.2", "1.2_1"],
    ["4.0.0b1", "4.0.0"],
    ["4.0.0a2", "4.0.0b1"],
    ["4.0.0b1", "4.0.0rc1"],
    ["1.0.dev3", "1.0"],
    ["1.1.1", "1.1.1w"],
    ["9.6", "9.6p1"],
    ["release-1.2.3", "1.2.4"],
    ["1.0", "1.0.post1"],
  ];
  for (const [a, b] of ascending) {
    assert.deepEqual([compareAppVersions(a, b), compareAppVersions(b, a)], [-1, 1], `${a} ${b}`);
  }
  assert.equal(compareAppVersions("1.2-g9fe3a21", "1.2-g1ab34cd"), 0);
  for (const other of ["nightly", "9fe3a21"]) assert.equal(compareAppVersions("1.0", other), undefined);
});

Deno.test("upstream is newer only if its release is", () => {
  const CASES = {
    "v1.102.2 1.102.2_1": false,
    "release-1.2.3 1.2.3": false,
    "6.0.1 7.0.0": false,
    "4.0.0b1 4.0.0": false,
    "n7.1 7.1_2,1": false,
    "app@2.0 v2.0": false,
    "curl-8_1_2 8.1.2": false,
    "1.2+build5 1.2": false,
    "9fe3a21 9fe3a21cc": false,
    "4.0.0 4.0.0b1": true,
    "v1.102.3 1.102.2_1": true,
    "2.0 1.0,1": true,
    "9fe3a21 1ab34cd": true,
    "1ab34cd 9fe3a21": true,
    "nightly 1.0": true,
    "1.2-g9fe3a21 1.2-g1ab34cd": true,
    "RELEASE.2025-10-15T17-29-55Z RELEASE.2025-09-07T16-13-09Z": true,
  };
  for (const [pair, expected] of Object.entries(CASES)) {
    assert.equal(isNewerRelease(...pair.split(" ")), expected, pair);
  }
});

Deno.test("the ports' licence names become SPDX expressions", () => {
  const expression = (licenses, hasLicenseChoice) => licenseExpression({ licenses, hasLicenseChoice });
  assert.equal(expression(["GPLv2+", "ART10", "LGPL21"], true), "GPL-2.0-or-later OR Artistic-1.0 OR LGPL-2.1-only");
  assert.equal(expression(["APACHE20", "MIT OR ISC", "My own"]), "Apache-2.0 AND (MIT OR ISC) AND LicenseRef-My-own");
  assert.equal(expression([]), "NOASSERTION");
});

Deno.test("advisories match as the real pkg audit matches them", { ignore: !DATA }, async () => {
  const file = Deno.openSync(`${DATA}/freebsd/vuln.xml.xz`).readable;
  const advisories = new Advisories(await parseVuxml(unpacked(file, { limit: 2 ** 26, what: "it" }), "it"));
  const rows = rowsOf("audit.tsv");
  assert.equal(rows.length, 3071);
  const sorted = (ids) => [...new Set(ids)].filter(Boolean).sort().join();
  const found = (name, version) => sorted(advisories.match(name, version).map(({ advisory }) => advisory.id));
  assert.deepEqual(rows.filter(([name, version, ids]) => found(name, version) !== sorted(ids.split(","))), []);
});

Deno.test("a name may be a pattern, and the fixed version lies outside every range", () => {
  const ranges = [{ lt: "2" }, { ge: "2", lt: "2.5" }, { ge: "4", le: "5" }];
  const advisories = new Advisories([{ id: "a", affects: [{ names: ["py3[0-9]*-x?"], ranges }] }]);
  const fixes = (name, version) => advisories.match(name, version).map(({ fixedIn }) => fixedIn);
  assert.deepEqual(["1", "3", "5"].map((version) => fixes("py311-xy", version)), [["2.5"], [], [undefined]]);
  assert.deepEqual(["py3a-xy", "py311-x", "py311-xyz"].flatMap((name) => fixes(name, "1")), []);
});

Deno.test("repository files are read in each of UCL's spellings, without passwords", () => {
  const files = [
    '# A: { url: "no" }\nA: {\n url: "pkg+https://u:p@h/${ABI}/r_${VERSION_MINOR}", /* } */ env: { url: no },\n ENABLED: NO }',
    '{ "B" = { url = http://h:81/$ARCH/${OSVERSION}; } A { enabled true } }',
  ];
  assert.deepEqual(parseRepositories(files, { abi: "FreeBSD:15:aarch64", release: "15.1-RELEASE" }), [
    { name: "A", url: "https://h/FreeBSD:15:aarch64/r_1", isEnabled: true },
    { name: "B", url: "http://h:81/aarch64/1501000", isEnabled: true },
  ]);
  const odd = [
    'C { priority: 5 } D { url: "h/${ALTABI}/${OSVERSION}", enabled: "yes", priority: 2 }',
    'C { url: "c" }',
  ];
  assert.deepEqual(parseRepositories(odd, { abi: "FreeBSD:15:amd64", release: "15.0-RELEASE" }), [
    { name: "D", url: "h/freebsd:15:x86:64/${OSVERSION}", isEnabled: false, priority: 2 },
    { name: "C", url: "c", isEnabled: true },
  ]);
});

Deno.test("a layer's whiteouts hide what lower layers hold", async () => {
  const files = new LayeredFiles();
  const after = async (...names) => {
    const file = Deno.makeTempFileSync();
    Deno.writeFileSync(
      file,
      await packTar(names.map((name) => ({ header: { name, size: 1, type: "file" }, body: "x" }))),
    );
    await files.apply(file, { what: "it", signal: new AbortController().signal }).finally(() => Deno.removeSync(file));
    return [...(await files.readFolder("/etc/pkg")).keys()].join();
  };
  assert.equal(
    await after("./etc/pkg/a.conf", "etc/pkg/b.conf", "etc/pkg/other", "etc/pkg/.old.conf"),
    "a.conf,b.conf",
  );
  assert.equal(await after("etc/pkg/.wh.a.conf"), "b.conf");
  assert.equal(await after("etc/pkg/c.conf", "etc/pkg/.wh..wh..opq"), "c.conf");
  assert.equal(await after(".wh.etc"), "");
});

Deno.test("a catalogue of many megabytes is read whole, in each compression", async () => {
  const packed = await catalogue({ last: "2" }, 3000);
  const tar = zstdDecompressSync(packed);
  for (const archive of [packed, tar, gzipSync(tar), await catalogue({ last: "2" }, 3000, "data")]) {
    const entries = await parseCatalogue(new Blob([archive]), VERSIONS);
    assert.deepEqual([entries.length, entries.at(-1)], [3001, ["last", "2"]]);
    await assert.rejects(parseCatalogue(new Blob([archive.subarray(0, archive.length >> 1)]), VERSIONS), /cut off/);
  }
});

for (const command of ["tar --format=gnu", "tar --format=pax", "tar --format=ustar", "bsdtar --format=pax"]) {
  Deno.test(`an archive from ${command} is read`, { ignore: !which(command.split(" ")[0]) }, async () => {
    const long = `${"d".repeat(90)}/${"é".repeat(40)}`;
    const { dir } = new Project({ [long]: "x".repeat(513), empty: "" });
    await sh(`ln -sf ${"t".repeat(99)} link; ${command} -cf ../a.tar link ./${long} empty`, {
      cwd: dir,
      env: { LC_ALL: "C.UTF-8" },
    });
    const found = [];
    for await (const { path, kind, body } of entriesOf(Deno.openSync(`${dir}/../a.tar`).readable, "it")) {
      found.push([path, kind, (await readLimited(body, { limit: 999 })).length]);
    }
    assert.deepEqual(found, [["/link", "other", 0], [`/${long}`, "file", 513], ["/empty", "file", 0]], command);
  });
}

Deno.test("the SBOMs of version 2.0 open whole", async () => {
  for (const ending of ["cyclonedx", "sbom"]) {
    const [{ version, contents }] = await readDocument(`${ROOT}/tests/formats/2.0-${ending}.json`);
    const names = [...contents.freebsd, ...contents.application].map((item) => `${item.name} ${item.version}`);
    assert.deepEqual([version, contents.freebsd.length, names], ["v1.2.3", 1, ["curl 8.1", "a 1.0.0"]]);
  }
});

Deno.test("both of a real repository's catalogues give the same packages", { ignore: !DATA }, async () => {
  const read = (file) => parseCatalogue(new Blob([Deno.readFileSync(`${DATA}/freebsd/new/base/${file}`)]), VERSIONS);
  assert.deepEqual((await read("data.pkg")).sort(), (await read("packagesite.pkg")).sort());
});
