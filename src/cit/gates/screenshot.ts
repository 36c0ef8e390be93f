import { join } from "node:path";
import { isSameRelease } from "../../pkg/app_version.ts";
import type { PageFacts, PagePart } from "../../project/schema/page_record.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import type { Round } from "../round.ts";
import type { RoundPlan } from "../rounds.ts";
import { stackTraceIn } from "../site/stack_trace.ts";
import type { Browser } from "../visual/browser.ts";
import { overlaps } from "../visual/grey.ts";
import { type Criteria, judge, type Judgement, measure, type Measures, readCriteria } from "../visual/judge.ts";
import { type Capture, type Frame, OpenPage, openTab, type Tab } from "../visual/page.ts";
import { differencePng, readBaseline } from "../visual/png.ts";
import { readRecord } from "../visual/record.ts";
import { type Gate, openAddress } from "./gate.ts";

// However late the page has loaded, it gets this long to show an error while the app settles.
const LEAST_SETTLE_MS = 5000;

/** What a screenshot is taken for. */
export interface Purpose {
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
  { tab, purpose: { recording, firstPage }, criteria }: { tab: Tab; purpose: Purpose; criteria: Criteria },
): Promise<Judged> {
  const { spec, signal, seen, plan: { name, isPublished, isBrief } } = round;
  let studied: { frame: Frame; measures: Measures } | undefined;
  const study = (frame: Frame): Measures =>
    (studied = studied?.frame === frame ? studied : { frame, measures: measure(frame, criteria) }).measures;
  const isInspected = recording || criteria.record !== undefined || !!isPublished;
  const [address, { cookies }] = [openAddress(round), round.seeded];
  using page = await OpenPage.open(tab, { address, cookies, spec, recording, isInspected, study, signal });
  const lookOnce = async (): Promise<Judged> => {
    let last: Judged | undefined;
    for await (const captured of page.captures()) {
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

/** Notes what goes wrong in the published image's page, which stands in for a missing record. */
export function publishedPageGate({ subject, spec, isBrief }: RoundPlan, purpose: Purpose): Pick<Gate, "run"> {
  const hasRecord = !!spec.baseline && !!readRecord(subject.project.dir, spec.baseline);
  return {
    async run(round) {
      if (hasRecord) return;
      if (isBrief) await round.settle();
      // Should the new page go wrong later, the published image gets a whole round, and is looked at in that.
      if (isBrief && purpose.firstPage.isClean) round.seen.pageTroubles = { failed_requests: [], errors: [] };
      else await look(round, { tab: openTab(purpose.browser), purpose, criteria: readCriteria(spec, {}) });
    },
  };
}

/** The page is not blank, and matches its baseline and its record if it has them. */
export function screenshotGate({ name, subject, spec }: RoundPlan, purpose: Purpose): Pick<Gate, "run"> {
  const { browser, recording, firstPage } = purpose;
  // The first is opened ahead of time. A gate that is run again needs another.
  const tabs = [openTab(browser)];
  const { dir } = subject.project;
  const file = recording ? undefined : spec.baseline;
  const baseline = file ? readBaseline(join(dir, file), file) : undefined;
  const record = file ? readRecord(dir, file) : undefined;
  const [then, now] = [record?.app_version, subject.image?.version];
  const versions = then ? ` (the baseline shows version ${then}, and this is ${now ?? "an unknown version"})` : "";
  const criteria = readCriteria(spec, {
    baseline: baseline?.picture,
    record,
    isNewVersion: !!then && !!now && !isSameRelease(then, now),
  });
  return {
    async run(round) {
      const judged = await look(round, { tab: tabs.pop() ?? openTab(browser), purpose, criteria });
      if (firstPage.isWrong) return { verdict: "skip" };
      const { frame, measures: { scores, compared, size, areas }, judgement: { problems, warnings, gone }, status } =
        judged;
      Object.assign(round.evidence, {
        scores,
        page: inPicture(judged),
        pageProblems: problems,
        redirectedTo: judged.redirectedTo,
      });
      if (problems.length > 0 || warnings.length > 0 || purpose.keepPictures) {
        const difference = compared && differencePng(...compared);
        round.evidence.pictures = {
          actual: frame.png,
          baseline: baseline?.png,
          difference,
          size,
          areas: [...areas, ...gone ?? []],
        };
      }
      round.seen.pageChanges = warnings;
      if (problems.length > 0) {
        const accept = `dbuild baseline${subject.variant ? ` --variant ${subject.variant.tag}` : ""}`;
        const advice = status >= 400
          ? `The page answers HTTP ${status}.`
          : round.plan.name === "first"
          ? `If the new page is right, accept it with: ${accept}`
          : "The page must look the same on the data of an earlier start.";
        const isBlank = (scores.blank_std ?? 0) < criteria.blank;
        const edges = scores.edge_ratio ?? 0;
        const ifSparse = isBlank || edges > criteria.edge
          ? []
          : [`If the page is rightly this sparse, set cit.edge_threshold to ${Number((edges / 2).toPrecision(1))}.`];
        const message = problems.join("; ") + versions;
        const details = [
          ...file ? [`The baseline is ${file}.${isBlank && status < 400 ? "" : ` ${advice}`}`] : [],
          ...ifSparse,
        ];
        if (name !== "first" || !file || isBlank || status >= 400) throw new CertainFailure(message, { details });
        // The test goes on, since its author needs the rest to decide on a new baseline.
        round.seen.wrongPage = { message, details };
        firstPage.isWrong = true;
      }
      return {
        message: file ? `SSIM ${scores.ssim}, content ${scores.content_score}` : "not blank; nothing to compare",
      };
    },
  };
}
