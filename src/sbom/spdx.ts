import { VERSION } from "../core/version.ts";
import { imagePurl } from "./cyclonedx.ts";
import { dependenciesOf, type Package, type Sbom } from "../inventory/inventory.ts";
import { licenseExpression, spdxLicense } from "./licenses.ts";

const ROOT = "SPDXRef-Package-image";

function entry(id: string, item: Package): object {
  const { name, version, purl, licenses, origin } = item;
  return {
    SPDXID: id,
    name,
    versionInfo: version,
    downloadLocation: "NOASSERTION",
    filesAnalyzed: false,
    primaryPackagePurpose: id === ROOT ? "CONTAINER" : "LIBRARY",
    licenseConcluded: "NOASSERTION",
    licenseDeclared: licenseExpression(item),
    licenseComments: licenses.join(", ") || undefined,
    sourceInfo: origin && `FreeBSD port ${origin}`,
    externalRefs: purl && [{ referenceCategory: "PACKAGE-MANAGER", referenceType: "purl", referenceLocator: purl }],
  };
}

function relation(spdxElementId: string, [relationshipType, relatedSpdxElement]: [string, string]): object {
  return { spdxElementId, relationshipType, relatedSpdxElement };
}

/** The SBOM as SPDX 2.3. */
export function spdx(sbom: Sbom): object {
  const { name, tag, generated, gaps } = sbom;
  const packages = [...sbom.freebsd, ...sbom.application];
  const ids = new Map(packages.map((item, index) => [item, `SPDXRef-Package-${index + 1}`]));
  const licenses = new Map(packages.flatMap(({ licenses }) => licenses).map((name) => [spdxLicense(name), name]));
  const ownLicenses = [...licenses].filter(([id]) => id.startsWith("LicenseRef-"));
  const image = { name, version: sbom.version ?? tag, purl: imagePurl(sbom), licenses: [] };
  return {
    spdxVersion: "SPDX-2.3",
    dataLicense: "CC0-1.0",
    SPDXID: "SPDXRef-DOCUMENT",
    name: `${name}-${tag}`,
    documentNamespace: `https://spdx.daemonless.io/${name}/${tag}/${generated}`,
    creationInfo: { created: generated, creators: [`Tool: dbuild-${VERSION}`] },
    comment: gaps.length > 0 ? `Incomplete: ${gaps.join("; ")}.` : `The packages in ${sbom.repository}:${tag}.`,
    packages: [entry(ROOT, image), ...[...ids].map(([item, id]) => entry(id, item))],
    hasExtractedLicensingInfos: ownLicenses.map(([licenseId, name]) => ({ licenseId, name, extractedText: name })),
    relationships: [
      relation("SPDXRef-DOCUMENT", ["DESCRIBES", ROOT]),
      ...[...ids.values()].map((id) => relation(ROOT, ["CONTAINS", id])),
      ...[...dependenciesOf(sbom)].flatMap(([item, needs]) =>
        needs.map((need) => relation(ids.get(item)!, ["DEPENDS_ON", ids.get(need)!]))
      ),
    ],
  };
}
