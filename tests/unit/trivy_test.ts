import assert from "node:assert/strict";
import { parseScan } from "../../src/tools/trivy.ts";
import { DATA } from "../support/shell.ts";

const scan = (file) => parseScan(Deno.readTextFileSync(`${DATA}/trivy/${file}`));

Deno.test("old and new trivy output gives packages with their groups, and no files", { ignore: !DATA }, () => {
  assert.deepEqual(scan("rootfs/rootfs.cdx.json").find(({ name }) => name === "demo"), {
    name: "demo",
    version: "0.4.0",
    purl: "pkg:gem/demo@0.4.0",
    licenses: ["MIT"],
  });
  assert.ok(
    scan("pom-cyclonedx.json.golden").some(({ name }) => name === "com.fasterxml.jackson.core:jackson-databind"),
  );
  for (const file of ["rootfs/rootfs.cdx.json", "npm-cyclonedx.json.golden", "nested-packages-bom.json"]) {
    const packages = scan(file);
    assert.ok(packages.length > 1 && packages.every(({ purl, name }) => purl && !name.endsWith(".json")), file);
  }
  assert.throws(() => scan("poetry.json.golden"), /other than a CycloneDX/);
});
