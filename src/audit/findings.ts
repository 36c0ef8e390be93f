import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Description } from "../inventory/description.ts";
import type { Contents } from "../inventory/inventory.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import type { AuditSettings } from "../project/schema/audit.ts";
import { type Ignore, inForce } from "../project/schema/ignore.ts";

/** The outcome of auditing one image. */
export interface Audit {
  readonly description: Description;
  /** The file in the repository that the image comes from. */
  readonly file?: string;
  /** Unset if the image could not be audited. */
  readonly vulnerabilities?: readonly Vulnerability[];
  /** Why it, or a part of it, could not be audited. */
  readonly error?: string;
}

/** An advisory is ignored by its own id, or when all of its CVEs are. */
function reasonToIgnore({ id, cves }: Vulnerability, ignores: readonly Ignore[]): string | undefined {
  const find = (name: string): Ignore | undefined =>
    ignores.find((ignore) => ignore.id.toLowerCase() === name.toLowerCase());
  const covering = find(id) ? [find(id)] : cves.map(find);
  if (covering.length === 0 || covering.includes(undefined)) return undefined;
  return unique(covering.map((ignore) => ignore!.reason || "no reason is given")).join("; ");
}

/** What an image is audited against. */
interface Criteria {
  readonly advisories: Advisories;
  readonly settings?: AuditSettings;
}

/** The vulnerabilities of an image, with those marked that a project ignores. */
export function findVulnerabilities(contents: Contents, { advisories, settings }: Criteria): Vulnerability[] {
  const ignores = inForce(settings?.ignore);
  return vulnerabilitiesIn(contents, advisories)
    .map((found) => ({ ...found, ignoredBecause: reasonToIgnore(found, ignores) }));
}

/** Marks each vulnerability by whether the published image lacks it. */
export function markNew(found: readonly Vulnerability[], published: readonly Vulnerability[]): Vulnerability[] {
  const keyOf = ({ id, package: { name } }: Vulnerability): string => `${id} ${name}`;
  const known = new Set(published.map(keyOf));
  return found.map((vulnerability) => ({ ...vulnerability, isNew: !known.has(keyOf(vulnerability)) }));
}

/** Those of an audit's vulnerabilities that are not ignored. */
export function findingsIn({ vulnerabilities = [] }: Pick<Audit, "vulnerabilities">): Vulnerability[] {
  return vulnerabilities.filter(({ ignoredBecause }) => ignoredBecause === undefined);
}

/** Those of an audit's findings that stop a push. With `new`, one that is not known to be old does. */
export function forbiddenIn(audit: Audit, fail: AuditSettings["fail"]): Vulnerability[] {
  return findingsIn(audit).filter(({ isNew }) => fail === "any" || (fail === "new" && isNew !== false));
}

/** Audits an image. A failure to read it becomes part of the result, so that it hides no other image's findings. */
export async function auditImage(
  describe: () => Promise<Description>,
  { fallback, file, ...criteria }: Criteria & { fallback: Description; file?: string },
): Promise<Audit> {
  try {
    const description = await describe();
    const { contents } = description;
    const error = contents?.mangled?.length ? `${contents.mangled.join(", ")} cannot be a FreeBSD package` : undefined;
    if (!contents?.freebsd.length) throw new Failure(error ?? `it has no FreeBSD package database (${PKG_DATABASE})`);
    return { description, file, error, vulnerabilities: findVulnerabilities(contents, criteria) };
  } catch (error) {
    return { description: fallback, file, error: reasonOf(asFailure(error)) };
  }
}
