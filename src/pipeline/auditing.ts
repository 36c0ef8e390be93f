import { join, relative } from "node:path";
import { type Audit, findingsIn, findVulnerabilities } from "../audit/findings.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure, Failures, ignoreFailure, reasonOf } from "../core/errors.ts";
import { counted } from "../core/text.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { publishedContents } from "../inventory/published.ts";
import { describeBuilt, type Outlook, publishedImage } from "../inventory/targets.ts";
import { Advisories } from "../pkg/advisories.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import { imageNameOf } from "../plan/graph.ts";
import { narrowed, type Plan, type Target } from "../plan/plan.ts";
import type { AuditSettings } from "../project/schema/audit.ts";
import { findImages } from "./images.ts";
import type { Run } from "./run.ts";

/** Audits an image. A failure to read it becomes part of the result, so that it hides no other image's findings. */
export async function auditImage(
  describe: () => Promise<Description>,
  { fallback, advisories, settings, file }: {
    fallback: Description;
    advisories: Advisories;
    settings?: AuditSettings;
    file?: string;
  },
): Promise<Audit> {
  try {
    const subject = await describe();
    if (!subject.contents?.freebsd.length) throw new Failure(`it has no FreeBSD package database (${PKG_DATABASE})`);
    return { subject, file, vulnerabilities: findVulnerabilities(subject.contents, { advisories, settings }) };
  } catch (error) {
    ignoreFailure(error);
    return { subject: fallback, file, error: reasonOf(error) };
  }
}

const reads = new Slots(8);

function auditTargets(
  plan: Plan,
  { advisories, describe }: { advisories: Advisories; describe(target: Target): Promise<Description> },
): Promise<Audit[]> {
  const { dir, audit: settings } = plan.project;
  return allFinished(plan.targets.map((target) =>
    auditImage(() => reads.run(() => describe(target)), {
      fallback: { image: imageNameOf(plan, target), arch: target.arch },
      file: relative(Deno.cwd(), join(dir, target.variant.containerfile)),
      advisories,
      settings,
    })
  ));
}

/** Audits the images that were built before. */
export function auditBuilt(run: Run, advisories: Advisories): Promise<Audit[]> {
  const { plan } = run;
  return auditTargets(plan, {
    advisories,
    async describe(target) {
      const [built] = await findImages({ ...run, plan: narrowed(plan, [target]) });
      return await describeBuilt(built!, { plan });
    },
  });
}

/** Audits the images that the registry holds. */
export function auditPublished(outlook: Outlook, advisories: Advisories): Promise<Audit[]> {
  const { plan } = outlook;
  return auditTargets(plan, {
    advisories,
    async describe(target) {
      const published = await publishedImage(outlook, target);
      if (!published) {
        throw new Failure(plan.registry.known ? "it is not published" : "no registry is named; pass --registry");
      }
      return {
        ...describePublished(imageNameOf(plan, target), published.image),
        contents: await publishedContents(published),
      };
    },
  });
}

/** Throws if an image has findings, or could not be audited. */
export function judgeAudits(audits: readonly Audit[]): void {
  const found = audits.flatMap(findingsIn).length;
  const problems = [
    ...audits.flatMap(({ subject, error }) => error ? [`cannot audit ${subject.image}: ${error}`] : []),
    ...found > 0 ? [`the audit has ${counted(found, "finding")}`] : [],
  ];
  if (problems.length > 0) throw new Failures(problems.map((message) => ({ message })));
}
