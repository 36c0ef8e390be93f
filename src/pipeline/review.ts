import { loadAdvisories } from "../audit/database.ts";
import { type Audit, findingsIn, findVulnerabilities, forbiddenIn, markNew } from "../audit/findings.ts";
import type { Block } from "../core/blocks.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { abortable, until } from "../core/poll.ts";
import { counted, unique } from "../core/text.ts";
import { compareImages, type Difference } from "../diff/compare.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { predecessorOf, publishedImage } from "../inventory/lookup.ts";
import { knownContents } from "../inventory/published.ts";
import { describeBuilt, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn } from "../inventory/vulnerabilities.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Project } from "../project/project.ts";
import type { Audited } from "../release/attest/document_writer.ts";
import { auditBlocks } from "../report/audit.ts";
import { diffBlocks } from "../report/diff.ts";
import { logBlocks } from "../report/terminal.ts";
import { baselineChanges } from "./baseline_changes.ts";
import type { ProjectRun } from "./run.ts";

/** How long a registry may take over what only goes into a report. */
const REPORT_ONLY_MS = 10_000;

/** Which findings stop a push. */
type FailPolicy = Project["audit"]["fail"];

/** What is known of a built image before it is published. */
export interface Review extends Audited {
  readonly difference?: Difference;
  readonly baselineChanges?: readonly string[];
}

/** One image under review. */
interface Reviewed {
  readonly built: BuiltImage;
  readonly description: Description;
  readonly advisories?: Advisories;
}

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
  { built: { target }, description, advisories, fail }: Reviewed & { fail: FailPolicy },
): Promise<Audit | undefined> {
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

/** Compares with the published image as far as that goes without fetching it. It never fails the run. */
async function compare(run: ProjectRun, { built, description, advisories }: Reviewed): Promise<Difference | undefined> {
  const { plan, session: { signal }, skips } = run;
  const read = async (): Promise<{ before?: Description }> => {
    const published = await publishedImage({ ...run, target: built.target });
    return {
      before: published &&
        { ...describePublished(description.image, published), contents: await knownContents(published) },
    };
  };
  try {
    const found = await until(
      { deadline: performance.now() + REPORT_ONLY_MS, signal },
      (limit) => abortable(read(), limit),
    );
    if (!found) throw new Failure(`the registry took more than ${REPORT_ONLY_MS / 1000} s`);
    const applications = found.before?.contents?.application && !skips.sbom;
    const after = applications ? await describeBuilt(built, { plan, applications }) : description;
    return compareImages({ ...found, after }, advisories);
  } catch (error) {
    ignoreFailure(error);
    log.info(`${built.target.label} is not compared with the published image: ${reasonOf(error)}`);
  }
}

/** Audits built images, and with `withDiff` compares them with the published ones. */
export async function reviewImages(
  run: ProjectRun,
  { images, fail, withDiff }: { images: readonly BuiltImage[]; fail: FailPolicy; withDiff?: boolean },
): Promise<Review[]> {
  const { plan, session: { signal } } = run;
  const slots = new Semaphore(4);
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
  return await allFinished(images.map((built, index) =>
    slots.run(async () => {
      const description = descriptions[index];
      if (!description) return { built };
      const reviewed = { built, description, advisories };
      const audited = await audit(run, { ...reviewed, fail });
      const difference = withDiff ? await compare(run, reviewed) : undefined;
      const [{ joins, tag }, commit] = [built.target.variant, difference?.before?.revision];
      return {
        built,
        audit: audited,
        difference,
        baselineChanges: commit ? await baselineChanges(plan.project, { tag: joins ?? tag, commit }) : [],
      };
    })
  ));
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
export function reviewSections(reviews: readonly Review[]): Block[][] {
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
