import { unique } from "../core/text.ts";
import type { Package } from "../inventory/inventory.ts";

import exceptions from "spdx-exceptions/index.json" with { type: "json" };
import licenseIds from "spdx-license-ids/index.json" with { type: "json" };
import olderLicenseIds from "spdx-license-ids/deprecated.json" with { type: "json" };

const LICENSE_IDS: ReadonlySet<string> = new Set([...licenseIds, ...olderLicenseIds]);

/** The ports' names for licences whose SPDX id cannot be derived from them. */
const PORT_NAMES: Readonly<Record<string, string>> = {
  BSD0CLAUSE: "0BSD",
  BSL: "BSL-1.0",
  CDDL: "CDDL-1.0",
  ISCL: "ISC",
  OPENSSL: "OpenSSL",
  POSTGRESQL: "PostgreSQL",
  PSFL: "PSF-2.0",
  RUBY: "Ruby",
  UNLICENSE: "Unlicense",
  ZLIB: "Zlib",
  PHP301: "PHP-3.01",
};
const FAMILIES: Readonly<Record<string, string>> = {
  APACHE: "Apache",
  ART: "Artistic",
  EPL: "EPL",
  EUPL: "EUPL",
  MPL: "MPL",
  OFL: "OFL",
  ZPL: "ZPL",
};

function translate(name: string): string {
  return PORT_NAMES[name.toUpperCase()] ?? name
    .replace(/^BSD(\d)CLAUSE$/, "BSD-$1-Clause")
    .replace(
      /^([AL]?GPL)v?(\d)(\d?)(\+?)$/,
      (_, family, major, minor, plus) => `${family}-${major}.${minor || 0}-${plus ? "or-later" : "only"}`,
    )
    .replace(
      /^([A-Z]+)(\d)(\d)$/,
      (whole, family, major, minor) => FAMILIES[family] ? `${FAMILIES[family]}-${major}.${minor}` : whole,
    );
}

/** Reduces each known licence to `L`, and then each pair and each bracket, until one `L` or an error is left. */
function isExpression(text: string): boolean {
  let shape = text
    .replace(/ WITH ([\w.-]+)/g, (whole, name) => exceptions.includes(name) ? "" : whole)
    .replace(/[^\s()]+/g, (word) => LICENSE_IDS.has(word) ? "L" : word === "AND" || word === "OR" ? "&" : "?");
  for (let before = ""; before !== shape;) {
    before = shape;
    shape = shape.replace(/L & L|\(L\)/g, "L");
  }
  return shape === "L";
}

/** A licence as an SPDX expression. One that SPDX does not know becomes a `LicenseRef-`, which the document must define. */
export function spdxLicense(name: string): string {
  const translated = translate(name);
  if (isExpression(translated)) return translated;
  return `LicenseRef-${name.replace(/[^A-Za-z0-9.]+/g, "-").slice(0, 100)}`;
}

/** The licences of a package as one SPDX expression. */
export function licenseExpression(
  { licenses, hasLicenseChoice }: Pick<Package, "licenses" | "hasLicenseChoice">,
): string {
  const parts = unique(licenses.map(spdxLicense));
  const terms = parts.map((part) => parts.length > 1 && part.includes(" ") ? `(${part})` : part);
  return terms.join(hasLicenseChoice ? " OR " : " AND ") || "NOASSERTION";
}
