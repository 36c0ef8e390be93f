import { loadAdvisories } from "../audit/database.ts";
import { type Audit, findingsIn, findVulnerabilities, forbiddenIn, markNew } from "../audit/findings.ts";
import type { Block } from "../core/blocks.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted, unique } from "../core/text.ts";
import { predecessorOf } from "../inventory/lookup.ts";
import { describeBuilt, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn } from "../inventory/vulnerabilities.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Project } from "../project/project.ts";
import { auditBlocks } from "../report/audit.ts";
import { diffBlocks } from "../report/diff.ts";
import { builtIn, type Review } from "../report/outcome.ts";
import { logBlocks } from "../report/terminal.ts";
import { withChanges } from "./comparing.ts";
import type { ProjectRun } from "./run.ts";
import type { StageInput } from "./stages.ts";

const IMAGES_AT_ONCE = 4;

/** Which findings stop a push. */
type FailPolicy = Project["audit"]["fail"];

/** A problem stops the push if the audit may do so. Otherwise it only warns. */
function tolerate(fail: FailPolicy, what: string): (error: unknown) => undefined {
  return (error) => {
    ignoreFailure(error);
    if (fail !== "never") throw new Failure(`${what}, and audit.fail is ${fail}: ${reasonOf(error)}`);
    log.warn(`${what}: ${reasonOf(error)}`);
  };
}

async function audit(
  run: ProjectRun,
  { built: { target }, description, advisories, fail }: Review & { fail: FailPolicy },
): Promise<Audit | undefined> {
  if (!description) return undefined;
  const { contents } = description;
  if (!contents?.freebsd.length) {
    const message = `${target.label} is not audited, because it has no ${PKG_DATABASE}`;
    if (fail !== "never") {
      throw new Failure(
        `${message}, and audit.fail is ${fail}; keep that file in the image, or set audit.fail to never`,
      );
    }
    log.info(message);
    return undefined;
  }
  if (!advisories) return undefined;
  const vulnerabilities = findVulnerabilities(contents, { advisories, settings: run.plan.project.audit });
  if (fail !== "new" || findingsIn({ vulnerabilities }).length === 0) return { description, vulnerabilities };
  const before = await predecessorOf({ ...run, target })
    .then((published) => published && targetContents(published, { ...run, target }))
    .catch(tolerate(fail, `the published ${target.label} cannot be read`));
  return {
    description,
    vulnerabilities: markNew(vulnerabilities, before ? vulnerabilitiesIn(before, advisories) : []),
  };
}

/** Audits built images. */
export async function reviewImages(
  run: ProjectRun,
  { images, fail }: { images: readonly BuiltImage[]; fail: FailPolicy },
): Promise<Review[]> {
  const { plan, session: { signal } } = run;
  const slots = new Semaphore(IMAGES_AT_ONCE);
  const descriptions = await allFinished(
    images.map((built) =>
      slots.run(() => describeBuilt(built, { plan })).catch(tolerate(fail, `${built.target.label} is not audited`))
    ),
  );
  const advisories = descriptions.some((description) => description?.contents?.freebsd.length)
    ? await loadAdvisories({ signal, hurry: fail === "never", isGate: fail !== "never" }).catch(
      tolerate(fail, "the images are not audited"),
    )
    : undefined;
  return await allFinished(images.map(async (built, index) => {
    const review = { built, description: descriptions[index], advisories };
    return { ...review, audit: await slots.run(() => audit(run, { ...review, fail })) };
  }));
}

/** Names the forbidden findings, if there are any. */
export function auditFailure(reviews: readonly Review[], fail: FailPolicy): string | undefined {
  const forbidden = reviews.flatMap(({ audit }) => audit ? forbiddenIn(audit, fail) : []);
  if (forbidden.length === 0) return undefined;
  const count = counted(forbidden.length, fail === "new" ? "new finding" : "finding");
  const names = unique(forbidden.map((found) => found.package.name)).join(", ");
  return `the audit has ${count} (${names}), and audit.fail is ${fail}; ` +
    "upgrade the packages, or list the advisories under audit.ignore";
}

/** Shows the findings, and throws if any of them is forbidden. */
export function enforceAudit(reviews: readonly Review[], fail: FailPolicy): void {
  logBlocks(auditBlocks(reviews.flatMap(({ audit }) => audit ?? [])));
  const message = auditFailure(reviews, fail);
  if (message) throw new Failure(message);
}

/** The sections that the reviews add to a report. What has changed comes first. */
function reviewSections(reviews: readonly Review[]): Block[][] {
  return [
    ...reviews.flatMap(({ difference, baselineChanges }) =>
      difference ? [retitled("Changes in", diffBlocks(difference), baselineChanges)] : []
    ),
    ...reviews.flatMap(({ audit }) => audit ? [retitled("Audit of", auditBlocks([audit]))] : []),
  ];
}

function retitled(prefix: string, blocks: readonly Block[], lead: readonly string[] = []): Block[] {
  return blocks.flatMap((block): Block[] =>
    "heading" in block ? [{ heading: `${prefix} ${block.heading}` }, ...lead.map((text) => ({ text }))] : [block]
  );
}

/** Reports what has changed in images that get no audit, because a test has failed. It often shows why. */
export async function reportChanges({ run, targets, reporter }: StageInput): Promise<void> {
  const slots = new Semaphore(IMAGES_AT_ONCE);
  const review = async (built: BuiltImage): Promise<Review> =>
    await withChanges(run, { built, description: await describeBuilt(built, run).catch(ignoreFailure) });
  const reviews = await allFinished(builtIn(targets).map((built) => slots.run(() => review(built))));
  await reporter.addSections(reviewSections(reviews.filter(({ difference }) => difference?.before)));
}

/** The audit of `ci-run`, which also compares each image with the published one. */
export async function reviewTargets({ run, targets, reporter }: StageInput): Promise<void> {
  const { fail } = run.plan.project.audit;
  // A new upstream version has had its audit.
  const fresh = await reviewImages(run, { images: builtIn(targets.filter(({ review }) => !review)), fail });
  const slots = new Semaphore(IMAGES_AT_ONCE);
  await allFinished(targets.map(async (own) => {
    const review = own.review ?? fresh.find(({ built }) => built === own.built);
    if (!review) return;
    own.review = await slots.run(() => withChanges(run, review));
    if (auditFailure([review], fail)) own.outcome = "failed";
  }));
  const reviews = targets.flatMap(({ review }) => review ?? []);
  await reporter.addSections(reviewSections(reviews));
  enforceAudit(reviews, fail);
}
