import { PackageURL } from "packageurl-js";
import { ociArch } from "../core/arch.ts";
import { VERSION } from "../core/version.ts";
import { dependenciesOf, type Inventory, type Package } from "./inventory.ts";

/** The purl of the image itself. */
export function imagePurl({ name, digest, repository, tag, arch }: Inventory): string {
  return new PackageURL("oci", undefined, name, digest, { repository_url: repository, tag, arch: ociArch(arch) })
    .toString();
}

function referenceOf({ purl, name, version }: Package): string {
  return purl ?? `${name}@${version}`;
}

function component(item: Package): object {
  const { name, version, purl, licenses, origin } = item;
  return {
    type: "library",
    "bom-ref": referenceOf(item),
    name,
    version,
    purl,
    // By name: the schema takes only SPDX ids as ids, and ports have their own.
    ...(licenses.length > 0 && { licenses: licenses.map((name) => ({ license: { name } })) }),
    ...(origin && { properties: [{ name: "dbuild:freebsd-origin", value: origin }] }),
  };
}

/** The inventory as CycloneDX 1.6. */
export function cycloneDx(inventory: Inventory): object {
  const { name, tag, digest, gaps } = inventory;
  const packages = [...inventory.freebsd, ...inventory.application];
  const root = `${name}:${tag}`;
  return {
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    serialNumber: `urn:uuid:${crypto.randomUUID()}`,
    version: 1,
    metadata: {
      timestamp: inventory.generated,
      tools: { components: [{ type: "application", name: "dbuild", version: VERSION }] },
      component: {
        type: "container",
        "bom-ref": root,
        name,
        version: inventory.version ?? tag,
        purl: imagePurl(inventory),
        hashes: digest && [{ alg: "SHA-256", content: digest.replace("sha256:", "") }],
      },
      properties: [
        { name: "dbuild:image", value: `${inventory.repository}:${tag}` },
        { name: "dbuild:image-id", value: `sha256:${inventory.imageId}` },
        { name: "dbuild:source", value: inventory.source },
        { name: "dbuild:arch", value: inventory.arch },
        {
          name: "dbuild:freebsd-cve-caveat",
          value: "Scanners do not match generic purls; use pkg audit for FreeBSD packages.",
        },
        ...gaps.map((value) => ({ name: "dbuild:incomplete", value })),
      ],
    },
    components: packages.map(component),
    dependencies: [
      { ref: root, dependsOn: packages.map(referenceOf) },
      ...[...dependenciesOf(inventory)].map(([item, needs]) => ({
        ref: referenceOf(item),
        dependsOn: needs.map(referenceOf),
      })),
    ],
    ...(gaps.length > 0 && { compositions: [{ aggregate: "incomplete", assemblies: [root] }] }),
  };
}
