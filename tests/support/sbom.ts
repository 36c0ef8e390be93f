import assert from "node:assert/strict";
import { ON_DEBIAN } from "./lab.ts";

/** Files that give a web app one package, pkg:npm/a@1.0.0. */
export const NPM_PACKAGE = { "root/app/node_modules/a/package.json": { name: "a", version: "1.0.0" } };

export const purls = ({ components }) => components.map(({ purl }) => purl);

/** Asserts that a project's SBOM lists that package, or says that it could not where the lab has no trivy. */
export function assertListsNpmPackage(project) {
  const bom = project.sbom();
  if (ON_DEBIAN) assert.match(JSON.stringify(bom.metadata.properties), /trivy is not installed/);
  else assert.deepEqual(purls(bom), ["pkg:npm/a@1.0.0"]);
}
