import { VERSION } from "../core/version.ts";
import { imagePurl } from "./cyclonedx.ts";
import { dependenciesOf, type Inventory, type Package } from "./inventory.ts";

const ROOT = "SPDXRef-Package-image";

function entry(id: string, { name, version, purl, licenses, origin }: Package): object {
  return {
    SPDXID: id,
    name,
    versionInfo: version,
    downloadLocation: "NOASSERTION",
    filesAnalyzed: false,
    licenseComments: licenses.join(", ") || undefined,
    sourceInfo: origin && `FreeBSD port ${origin}`,
    externalRefs: purl && [{ referenceCategory: "PACKAGE-MANAGER", referenceType: "purl", referenceLocator: purl }],
  };
}

function relation(spdxElementId: string, [relationshipType, relatedSpdxElement]: [string, string]): object {
  return { spdxElementId, relationshipType, relatedSpdxElement };
}

/** The inventory as SPDX 2.3. */
export function spdx(inventory: Inventory): object {
  const { name, tag, generated, gaps } = inventory;
  const packages = [...inventory.freebsd, ...inventory.application];
  const ids = new Map(packages.map((item, index) => [item, `SPDXRef-Package-${index + 1}`]));
  const image = { name, version: inventory.version ?? tag, purl: imagePurl(inventory), licenses: [] };
  return {
    spdxVersion: "SPDX-2.3",
    dataLicense: "CC0-1.0",
    SPDXID: "SPDXRef-DOCUMENT",
    name: `${name}-${tag}`,
    documentNamespace: `https://spdx.daemonless.io/${name}/${tag}/${generated}`,
    creationInfo: { created: generated, creators: [`Tool: dbuild-${VERSION}`] },
    comment: gaps.length > 0 ? `Incomplete: ${gaps.join("; ")}.` : `The packages in ${inventory.repository}:${tag}.`,
    packages: [entry(ROOT, image), ...[...ids].map(([item, id]) => entry(id, item))],
    relationships: [
      relation("SPDXRef-DOCUMENT", ["DESCRIBES", ROOT]),
      ...[...ids.values()].map((id) => relation(ROOT, ["CONTAINS", id])),
      ...[...dependenciesOf(inventory)].flatMap(([item, needs]) =>
        needs.map((need) => relation(ids.get(item)!, ["DEPENDS_ON", ids.get(need)!]))
      ),
    ],
  };
}
