import { loadAdvisories } from "../audit/database.ts";
import { type Audit, findingsIn, findVulnerabilities, markNew } from "../audit/findings.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted, unique } from "../core/text.ts";
import { compareImages, type Difference } from "../diff/compare.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { knownContents, publishedContents } from "../inventory/published.ts";
import { describeBuilt, predecessorOf, publishedImage } from "../inventory/targets.ts";
import { vulnerabilitiesIn } from "../inventory/vulnerabilities.ts";
import { Advisories } from "../pkg/advisories.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import type { BuiltImage } from "../plan/built.ts";
import { auditBlocks } from "../report/audit.ts";
import type { Block } from "../report/blocks.ts";
import { diffBlocks } from "../report/diff.ts";
import { logBlocks } from "../report/terminal.ts";
import { outlookOf } from "./outlook.ts";
import type { Run } from "./run.ts";

/** How long a registry may take over what only goes into a report. */
const REPORT_ONLY_MS = 10_000;

/** What is known of a built image before it is published. */
export interface Review {
  readonly built: BuiltImage;
  /** Unset for an image without a package database. */
  readonly audit?: Audit;
  readonly difference?: Difference;
}

/** A problem stops the push if the project lets the audit do so. Otherwise it only warns. */
function tolerate({ plan }: Run, what: string): (error: unknown) => undefined {
  return (error) => {
    ignoreFailure(error);
    const { fail } = plan.project.audit;
    if (fail !== "never") throw new Failure(`${what}, and audit.fail is ${fail}: ${reasonOf(error)}`);
    return void log.warn(`${what}: ${reasonOf(error)}`);
  };
}

async function audit(
  run: Run,
  { built, subject, advisories }: { built: BuiltImage; subject: Description; advisories: Advisories },
): Promise<Audit> {
  const { audit: settings } = run.plan.project;
  const vulnerabilities = findVulnerabilities(subject.contents!, { advisories, settings });
  if (settings.fail !== "new" || findingsIn({ vulnerabilities }).length === 0) return { subject, vulnerabilities };
  const contents = await predecessorOf(outlookOf(run), built.target)
    .then((published) => published && publishedContents(published))
    .catch(tolerate(run, `the published ${built.target.label} cannot be read`));
  return {
    subject,
    vulnerabilities: markNew(vulnerabilities, contents ? vulnerabilitiesIn(contents, advisories) : []),
  };
}

/** Compares with the published image as far as that goes without fetching it. It never fails the run. */
async function compare(
  run: Run,
  { built, subject, advisories }: { built: BuiltImage; subject: Description; advisories?: Advisories },
): Promise<Difference | undefined> {
  const { plan, session, skips } = run;
  const signal = AbortSignal.any([session.signal, AbortSignal.timeout(REPORT_ONLY_MS)]);
  try {
    const published = await publishedImage(outlookOf({ ...run, session: { ...session, signal } }), built.target);
    const contents = published && await knownContents({ ...published, parentLayers: undefined });
    const applications = contents?.application && !skips.sbom;
    const after = applications ? await describeBuilt(built, { plan, applications }) : subject;
    return compareImages({
      before: published && { ...describePublished(subject.image, published.image), contents },
      after,
    }, advisories);
  } catch (error) {
    session.signal.throwIfAborted();
    if (!signal.aborted) ignoreFailure(error);
    return void log.info(`${built.target.label} is not compared with the published image: ${reasonOf(error)}`);
  }
}

/** Audits built images, and with `withDiff` compares them with the published ones. */
export async function reviewImages(
  run: Run,
  { images, withDiff }: { images: readonly BuiltImage[]; withDiff?: boolean },
): Promise<Review[]> {
  const { plan, session: { signal } } = run;
  const isGate = plan.project.audit.fail !== "never";
  const slots = new Slots(4);
  const subjects = await allFinished(
    images.map((built) =>
      slots.run(() => describeBuilt(built, { plan })).catch(tolerate(run, `${built.target.label} is not audited`))
    ),
  );
  const advisories = subjects.some((subject) => subject?.contents?.freebsd.length)
    ? await loadAdvisories({ signal, hurry: !isGate }).catch(tolerate(run, "the images are not audited"))
    : undefined;
  return await allFinished(images.map((built, index) =>
    slots.run(async () => {
      const subject = subjects[index];
      const hasDatabase = subject?.contents?.freebsd.length;
      if (subject && !hasDatabase) {
        (isGate ? log.warn : log.info)(`${built.target.label} is not audited, because it has no ${PKG_DATABASE}`);
      }
      return {
        built,
        audit: hasDatabase && advisories ? await audit(run, { built, subject, advisories }) : undefined,
        difference: withDiff && subject ? await compare(run, { built, subject, advisories }) : undefined,
      };
    })
  ));
}

/** Shows the findings, and throws if the project's `audit.fail` forbids any of them. */
export function enforceAudit({ plan }: Run, reviews: readonly Review[]): void {
  const { fail } = plan.project.audit;
  const audits = reviews.flatMap(({ audit }) => audit ?? []);
  logBlocks(auditBlocks(audits));
  const forbidden = audits.flatMap(findingsIn).filter(({ isNew }) => fail === "any" || isNew);
  if (forbidden.length === 0) return;
  const names = unique(forbidden.map((found) => found.package.name)).join(", ");
  throw new Failure(
    `the audit has ${
      counted(forbidden.length, fail === "new" ? "new finding" : "finding")
    } (${names}), and audit.fail is ${fail}; ` +
      "upgrade the packages, or list the advisories under audit.ignore",
  );
}

/** The sections that the reviews add to a report. */
export function reviewSections(reviews: readonly Review[]): Block[][] {
  return reviews.flatMap(({ audit, difference }) => [
    ...audit ? [retitled("Audit of", auditBlocks([audit]))] : [],
    ...difference ? [retitled("Changes in", diffBlocks(difference))] : [],
  ]);
}

function retitled(prefix: string, blocks: readonly Block[]): Block[] {
  return blocks.map((block) => "heading" in block ? { heading: `${prefix} ${block.heading}` } : block);
}
