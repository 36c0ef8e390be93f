import assert from "node:assert/strict";
import { compareAppVersions, comparePkgVersions } from "../../src/pkg/version.ts";
import { licenseExpression } from "../../src/sbom/licenses.ts";
import { DATA } from "../support/shell.ts";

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
  ];
  for (const [a, b] of ascending) {
    assert.deepEqual([compareAppVersions(a, b), compareAppVersions(b, a)], [-1, 1], `${a} ${b}`);
  }
  assert.equal(compareAppVersions("1.2-g9fe3a21", "1.2-g1ab34cd"), 0);
  for (const other of ["nightly", "9fe3a21"]) assert.equal(compareAppVersions("1.0", other), undefined);
});

Deno.test("the ports' licence names become SPDX expressions", () => {
  const expression = (licenses, hasLicenseChoice) => licenseExpression({ licenses, hasLicenseChoice });
  assert.equal(expression(["GPLv2+", "ART10", "LGPL21"], true), "GPL-2.0-or-later OR Artistic-1.0 OR LGPL-2.1-only");
  assert.equal(expression(["APACHE20", "MIT OR ISC", "My own"]), "Apache-2.0 AND (MIT OR ISC) AND LicenseRef-My-own");
  assert.equal(expression([]), "NOASSERTION");
});
