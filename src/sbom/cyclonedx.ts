import { PackageURL } from "packageurl-js";
import { ociArch } from "../core/arch.ts";
import { VERSION } from "../core/version.ts";
import { dependenciesOf, type Package, PROPERTIES, type Sbom } from "../inventory/inventory.ts";
import type { Vulnerability } from "../inventory/vulnerabilities.ts";

/** The purl of the image itself. */
export function imagePurl({ name, digest, repository, tag, arch }: Sbom): string {
  return new PackageURL("oci", undefined, name, digest, { repository_url: repository, tag, arch: ociArch(arch) })
    .toString();
}

function referenceOf({ purl, name, version }: Package): string {
  return purl ?? `${name}@${version}`;
}

function properties(values: Partial<Record<keyof typeof PROPERTIES, string | number | boolean>>): object[] {
  return Object.entries(values).filter(([, value]) => value !== undefined)
    .map(([key, value]) => ({ name: PROPERTIES[key as keyof typeof PROPERTIES], value: String(value) }));
}

function component(item: Package): object {
  const { name, version, purl, licenses, origin, repository, isFromParent } = item;
  return {
    type: "library",
    "bom-ref": referenceOf(item),
    name,
    version,
    purl,
    // By name: the schema takes only SPDX ids as ids, and ports have their own.
    ...(licenses.length > 0 && { licenses: licenses.map((name) => ({ license: { name } })) }),
    ...(origin && { properties: properties({ origin, repository, fromParent: isFromParent }) }),
  };
}

/** The base system is no component, so its advisories affect the image as a whole. */
function vulnerability(affected: readonly Vulnerability[], root: string): object {
  const { id, url, topic, cves, ignoredBecause } = affected[0]!;
  const upgrades = affected.flatMap(({ package: { name }, fixedIn }) =>
    fixedIn ? [`Upgrade ${name} to ${fixedIn}.`] : []
  );
  return {
    id,
    source: { name: "FreeBSD VuXML", url },
    references: cves.map((cve) => ({ id: cve, source: { name: "CVE" } })),
    description: topic,
    recommendation: upgrades.join(" ") || undefined,
    analysis: ignoredBecause && { response: ["will_not_fix"], detail: ignoredBecause },
    affects: affected.map(({ package: item }) => ({ ref: item.purl ?? root })),
  };
}

/** The SBOM as CycloneDX 1.6, with the findings of an audit if there was one. */
export function cycloneDx(sbom: Sbom, found?: readonly Vulnerability[]): object {
  const { name, tag, digest, gaps } = sbom;
  const packages = [...sbom.freebsd, ...sbom.application];
  const root = `${name}:${tag}`;
  return {
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    serialNumber: `urn:uuid:${crypto.randomUUID()}`,
    version: 1,
    metadata: {
      timestamp: sbom.generated,
      tools: { components: [{ type: "application", name: "dbuild", version: VERSION }] },
      component: {
        type: "container",
        "bom-ref": root,
        name,
        version: sbom.version ?? tag,
        purl: imagePurl(sbom),
        hashes: digest && [{ alg: "SHA-256", content: digest.replace("sha256:", "") }],
      },
      properties: [
        ...properties({
          image: `${sbom.repository}:${tag}`,
          imageId: `sha256:${sbom.imageId}`,
          source: sbom.source,
          arch: sbom.arch,
          size: sbom.size,
          release: sbom.baseSystem?.version,
          releaseFromParent: sbom.baseSystem?.isFromParent,
          repositories: JSON.stringify(sbom.repositories),
          caveat: "Scanners do not match generic purls; use dbuild audit for FreeBSD packages.",
        }),
        ...gaps.flatMap((gap) => properties({ gap })),
      ],
    },
    components: packages.map(component),
    dependencies: [
      { ref: root, dependsOn: packages.map(referenceOf) },
      ...[...dependenciesOf(sbom)].map(([item, needs]) => ({
        ref: referenceOf(item),
        dependsOn: needs.map(referenceOf),
      })),
    ],
    ...(gaps.length > 0 && { compositions: [{ aggregate: "incomplete", assemblies: [root] }] }),
    vulnerabilities: found && [...Map.groupBy(found, ({ id }) => id).values()].map((same) => vulnerability(same, root)),
  };
}
