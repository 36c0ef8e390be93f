import { Failure } from "../core/errors.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { baseSystemVersion } from "../pkg/version.ts";
import type { Contents, Package } from "./inventory.ts";

/** An advisory that applies to a package of an image. */
export interface Vulnerability {
  readonly package: Package;
  readonly id: string;
  readonly topic: string;
  readonly cves: readonly string[];
  readonly url: string;
  readonly fixedIn?: string;
  /** The reason for which the project ignores it. */
  readonly ignoredBecause?: string;
  /** Whether the published image lacks it. Unset where that was not looked up. */
  readonly isNew?: boolean;
}

/** The advisories for an image's FreeBSD packages and its base system. */
export function vulnerabilitiesIn({ freebsd, baseSystem }: Contents, advisories: Advisories): Vulnerability[] {
  return [...baseSystem ? [baseSystem] : [], ...freebsd].flatMap((item) => {
    const { name, version } = item;
    if (!version) throw new Failure(`the package ${name} has no version, so it cannot be audited`);
    return advisories.match(name, item === baseSystem ? baseSystemVersion(version) : version)
      .map(({ advisory: { id, topic, cves }, fixedIn }) => {
        const url = `https://vuxml.freebsd.org/freebsd/${encodeURIComponent(id)}.html`;
        return { package: item, id, topic, cves, url, fixedIn };
      });
  });
}
