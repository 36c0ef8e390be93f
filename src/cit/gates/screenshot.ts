import { join } from "node:path";
import { inBackground } from "../../core/concurrency.ts";
import { isSameRelease } from "../../pkg/app_version.ts";
import type { PageFacts, PagePart } from "../../project/schema/page_record.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import type { Round } from "../round.ts";
import type { RoundPlan } from "../rounds.ts";
import { stackTraceIn } from "../site/stack_trace.ts";
import type { Browser } from "../visual/browser.ts";
import { overlaps } from "../visual/grey.ts";
import { type Criteria, judge, type Judgement, measure, type Measures, readCriteria } from "../visual/judge.ts";
import { type Frame, OpenPage } from "../visual/page.ts";
import { differencePng, readBaseline } from "../visual/png.ts";
import { readRecord } from "../visual/record.ts";
import { type Capture, capturesOf } from "../visual/rest.ts";
import { type Gate, openAddress } from "./gate.ts";

// However late the page has loaded, it gets this long to show an error while the app settles.
const LEAST_SETTLE_MS = 5000;

/** What a screenshot is taken for. */
interface Purpose {
  readonly browser: Browser;
  /** To record a new baseline: nothing is compared, and the page must have come to rest for longer. */
  readonly recording: boolean;
  /** Whether a report will show the pictures of a pass too. */
  readonly keepPictures: boolean;
  /** What the new image's first round has seen so far, which spares the other rounds a look that would add nothing. */
  readonly firstPage: { isClean?: boolean; isWrong?: boolean };
}

interface Judged extends Capture {
  readonly measures: Measures;
  readonly judgement: Judgement;
}

/** Looks at the page until it is right, cannot become right, or the time is up; and again once the app has settled. */
async function look(
  round: Round,
  { browser, recording, firstPage }: Purpose,
  { criteria, tab = inBackground(browser.newPage()) }: { criteria: Criteria; tab?: ReturnType<Browser["newPage"]> },
): Promise<Judged> {
  const signal = AbortSignal.any([round.signal, browser.crashed]);
  const { spec, seen, plan: { name, isPublished, isBrief } } = round;
  let studied: { frame: Frame; measures: Measures } | undefined;
  const study = (frame: Frame): Measures =>
    (studied = studied?.frame === frame ? studied : { frame, measures: measure(frame, criteria) }).measures;
  const isInspected = recording || criteria.record !== undefined || !!isPublished;
  const [address, { cookies }] = [openAddress(round), round.seeded];
  using page = await OpenPage.open(tab, { address, cookies, spec, recording, isInspected, signal });
  const lookOnce = async (): Promise<Judged> => {
    let last: Judged | undefined;
    for await (const captured of capturesOf(page, study)) {
      const measures = study(captured.frame);
      const judgement = judge(measures, { facts: captured.facts, criteria });
      last = { ...captured, measures, judgement };
      if (judgement.problems.length === 0 || (judgement.isFinal && captured.status < 400)) break;
      if (firstPage.isWrong && !isPublished) break;
    }
    if (name === "first" && !recording && !criteria.record) {
      const { failed_requests, errors } = last!.facts;
      seen.pageTroubles = { failed_requests, errors };
      seen.stackTrace = stackTraceIn(await page.text());
      if (!isPublished) firstPage.isClean = failed_requests.length + errors.length === 0 && !seen.stackTrace;
    }
    return last!;
  };
  const first = await lookOnce();
  if (recording || isBrief || spec.settle === 0 || first.judgement.problems.length > 0) return first;
  await round.settle(Math.min(LEAST_SETTLE_MS, spec.settle * 1000));
  return await lookOnce();
}

/** Of all that the page draws, a record keeps what its picture shows. */
function inPicture({ facts, frame, measures }: Judged): PageFacts {
  const isShown = (part: PagePart): boolean =>
    overlaps(part, { x: 0, y: 0, ...measures.size }) && !frame.masked.some((area) => overlaps(area, part));
  return { ...facts, controls: facts.controls.filter(isShown), headings: facts.headings.filter(isShown) };
}

/** What to do about a page that is wrong. */
export function baselineAdvice(
  { name, subject: { variant } }: RoundPlan,
  { file, status, isBlank }: { file: string; status: number; isBlank: boolean },
): string {
  const baseline = `The baseline is ${file}.`;
  if (status >= 400) return `${baseline} The page answers HTTP ${status}.`;
  if (isBlank) return baseline;
  if (name !== "first") return `${baseline} The page must look the same on the data of an earlier start.`;
  const accept = `dbuild baseline${variant ? ` --variant ${variant.tag}` : ""}`;
  return `${baseline} If the new page is right, accept it with: ${accept}`;
}

/** Notes what goes wrong in the published image's page, which stands in for a missing record. */
function publishedPage({ subject, spec, isBrief }: RoundPlan, purpose: Purpose): Gate["run"] {
  const hasRecord = !!spec.baseline && !!readRecord(subject.project.dir, spec.baseline);
  return async (round) => {
    if (hasRecord) return;
    if (isBrief) await round.settle();
    // Should the new page go wrong later, the published image gets a whole round, and is looked at in that.
    if (isBrief && purpose.firstPage.isClean) round.seen.pageTroubles = { failed_requests: [], errors: [] };
    else await look(round, purpose, { criteria: readCriteria(spec, {}) });
  };
}

/** Prepares a round's screenshot gate: the page is not blank, and matches its baseline and its record if it has them. */
export function preparePage(plan: RoundPlan, purpose: Purpose): Gate["run"] {
  if (plan.isPublished) return publishedPage(plan, purpose);
  const { name, subject: { project: { dir }, image }, spec } = plan;
  const { browser, recording, firstPage } = purpose;
  // The first is opened ahead of time. A gate that is run again needs another.
  const tabs = [inBackground(browser.newPage())];
  const file = recording ? undefined : spec.baseline;
  const baseline = file ? readBaseline(join(dir, file), file) : undefined;
  const record = file ? readRecord(dir, file) : undefined;
  const [then, now] = [record?.app_version, image?.version];
  const versions = then ? ` (the baseline shows version ${then}, and this is ${now ?? "an unknown version"})` : "";
  const isNewVersion = !!then && !!now && !isSameRelease(then, now);
  const criteria = readCriteria(spec, { baseline: baseline?.picture, record, isNewVersion });
  return async (round) => {
    const judged = await look(round, purpose, { criteria, tab: tabs.pop() });
    if (firstPage.isWrong) return { verdict: "skip" };
    const { frame, status, redirectedTo, measures: { scores, compared, size } } = judged;
    const { problems, warnings, gone = [] } = judged.judgement;
    Object.assign(round.evidence, { scores, page: inPicture(judged), pageProblems: problems, redirectedTo });
    if (problems.length > 0 || warnings.length > 0 || purpose.keepPictures) {
      const difference = compared && differencePng(...compared);
      const areas = [...judged.measures.areas, ...gone];
      round.evidence.pictures = { actual: frame.png, baseline: baseline?.png, difference, size, areas };
    }
    round.seen.pageChanges = warnings;
    if (problems.length > 0) {
      const isBlank = (scores.blank_std ?? 0) < criteria.blank;
      const edges = scores.edge_ratio ?? 0;
      const lower = Number((edges / 2).toPrecision(1));
      const ifSparse = `If the page is rightly this sparse, set cit.edge_threshold to ${lower}.`;
      const message = problems.join("; ") + versions;
      const details = file ? [baselineAdvice(plan, { file, status, isBlank })] : [];
      if (!isBlank && edges <= criteria.edge) details.push(ifSparse);
      if (name !== "first" || !file || isBlank || status >= 400) throw new CertainFailure(message, { details });
      // The test goes on, since its author needs the rest to decide on a new baseline.
      round.seen.wrongPage = { message, details };
      firstPage.isWrong = true;
    }
    return { message: file ? `SSIM ${scores.ssim}, content ${scores.content_score}` : "not blank; nothing to compare" };
  };
}
