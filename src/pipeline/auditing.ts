import { join, relative } from "node:path";
import { type Audit, auditImage, findingsIn } from "../audit/findings.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure, Failures } from "../core/errors.ts";
import { counted } from "../core/text.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { describeBuilt, publishedImage, targetContents } from "../inventory/targets.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { imageNameOf } from "../plan/graph.ts";
import { narrowed, type Plan, type Target } from "../plan/plan.ts";
import type { Registries } from "../registry/registries.ts";
import { findImages } from "./images.ts";
import type { ProjectRun } from "./run.ts";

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
export function auditBuilt(run: ProjectRun, advisories: Advisories): Promise<Audit[]> {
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
export function auditPublished(
  plan: Plan,
  { registries, advisories }: { registries: Registries; advisories: Advisories },
): Promise<Audit[]> {
  return auditTargets(plan, {
    advisories,
    async describe(target) {
      const published = await publishedImage({ registries, plan, target });
      if (!published) {
        throw new Failure(plan.registry.known ? "it is not published" : "no registry is named; pass --registry");
      }
      return {
        ...describePublished(imageNameOf(plan, target), published),
        contents: await targetContents(published, { registries, plan, target }),
      };
    },
  });
}

/** Throws if an image has findings, or could not be audited. */
export function judgeAudits(audits: readonly Audit[]): void {
  const found = audits.flatMap(findingsIn).length;
  const problems = [
    ...audits.flatMap(({ description, error }) => error ? [`cannot audit ${description.image}: ${error}`] : []),
    ...found > 0 ? [`the audit has ${counted(found, "finding")}`] : [],
  ];
  if (problems.length > 0) throw new Failures(problems.map((message) => ({ message })));
}
