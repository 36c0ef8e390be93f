import { createHash } from "node:crypto";
import { type Audit, findingsIn } from "../audit/findings.ts";
import { counted } from "../core/text.ts";
import { VERSION } from "../core/version.ts";
import type { Description } from "../inventory/description.ts";
import type { Vulnerability } from "../inventory/vulnerabilities.ts";
import { type Block, plainText } from "../core/blocks.ts";

function imageName({ image, arch }: Description, all: readonly Audit[]): string {
  return all.filter(({ description }) => description.image === image).length > 1 ? `${image} (${arch})` : image;
}

function headline({ package: { name, version, isFromParent }, fixedIn, isNew, ignoredBecause }: Vulnerability): string {
  const notes = [
    fixedIn ? `fixed in ${fixedIn}` : "no fixed version is named",
    isFromParent !== undefined && (isFromParent ? "from the parent image" : "installed by this image"),
    isNew && "new since the published image",
    ignoredBecause && `ignored: ${ignoredBecause}`,
  ];
  return `${name} ${version} (${notes.filter(Boolean).join("; ")})`;
}

function tally(audit: Audit): string {
  const { vulnerabilities, error, description: { contents } } = audit;
  if (!vulnerabilities) return `not audited: ${error}`;
  const found = findingsIn(audit).length;
  const ignored = vulnerabilities.length - found;
  const scope = `${counted(contents?.freebsd.length ?? 0, "package")}${
    contents?.baseSystem ? " and the base system" : ""
  }`;
  return `${counted(found, "finding")} in ${scope}${ignored > 0 ? `, and ${ignored} ignored` : ""}`;
}

/** The audits for people to read. */
export function auditBlocks(audits: readonly Audit[]): Block[] {
  return audits.flatMap((audit) => [
    { heading: `${imageName(audit.description, audits)}: ${tally(audit)}` },
    ...(audit.vulnerabilities ?? []).flatMap((found) => [
      { text: headline(found) },
      {
        items: [found.topic, ...found.cves.length > 0 ? [found.cves.join(", ")] : [], {
          text: "Read the advisory",
          href: found.url,
        }],
      },
    ]),
  ]);
}

function findingJson({ package: item, id, topic, cves, url, fixedIn, ignoredBecause }: Vulnerability): object {
  const { name, version, isFromParent = null } = item;
  return {
    package: name,
    version,
    id,
    topic,
    cves,
    url,
    fixed_in: fixedIn ?? null,
    from_parent: isFromParent,
    reason: ignoredBecause,
  };
}

/** The audits for programs. An image that could not be audited has an error in place of its findings. */
export function auditJson(audits: readonly Audit[]): object {
  return {
    images: audits.map(({ description: { image, arch }, vulnerabilities, error }) => ({
      image,
      arch,
      error,
      findings: vulnerabilities && findingsIn({ vulnerabilities }).map(findingJson),
      ignored: vulnerabilities?.filter(({ ignoredBecause }) => ignoredBecause).map(findingJson),
    })),
  };
}

/** In SARIF, square brackets make a link and braces a placeholder. */
function sarifText(text: string): { text: string } {
  return { text: plainText(text).replace(/[\\[\]]/g, "\\$&").replace(/[{}]/g, "$&$&") };
}

/** The audits as SARIF 2.1. GitHub would show a suppressed result as an open alert, so ignored ones are left out. */
export function auditSarif(audits: readonly Audit[]): object {
  const all = audits.flatMap((audit) => findingsIn(audit).map((found) => ({ ...audit, found })));
  const rules = [...new Map(all.map(({ found }) => [found.id, found])).values()].map(({ id, topic, url, cves }) => ({
    id,
    shortDescription: sarifText(topic),
    fullDescription: sarifText([topic, ...cves].join(" ")),
    help: sarifText(`See ${url}`),
    helpUri: url,
    properties: { tags: ["security", "vulnerability"] },
  }));
  const results = all.map(({ description, file = "Containerfile", found }) => {
    const identity = [description.image, description.arch, found.package.name, found.id].join(" ");
    return {
      ruleId: found.id,
      level: "error",
      message: sarifText(`${description.image} holds ${headline(found)}: ${[found.topic, ...found.cves].join(", ")}`),
      locations: [{
        physicalLocation: {
          artifactLocation: { uri: file.split("/").map(encodeURIComponent).join("/") },
          region: { startLine: 1 },
        },
      }],
      // GitHub tells alerts apart only by the second key.
      partialFingerprints: {
        "finding/v1": identity,
        primaryLocationLineHash: `${createHash("sha256").update(identity).digest("hex").slice(0, 16)}:1`,
      },
    };
  });
  const errors = audits.flatMap(({ description, error }) =>
    error ? [{ level: "error", message: sarifText(`${description.image}: ${error}`) }] : []
  );
  const invocations = [{ executionSuccessful: errors.length === 0, toolExecutionNotifications: errors }];
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{ tool: { driver: { name: "dbuild", version: VERSION, rules } }, invocations, results }],
  };
}
