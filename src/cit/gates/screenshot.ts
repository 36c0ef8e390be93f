import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import type { PageFacts, PagePart } from "../../project/schema/page_record.ts";
import type { Spec, Subject } from "../spec.ts";
import type { Trial } from "../trial.ts";
import type { Browser } from "../visual/browser.ts";
import { overlaps } from "../visual/grey.ts";
import { type Criteria, judge, type Judgement, measure, type Measures, readCriteria } from "../visual/judge.ts";
import { type Frame, openTab, type Sight, sights, type Tab } from "../visual/page.ts";
import { differencePng, readBaseline } from "../visual/png.ts";
import { readRecord } from "../visual/record.ts";
import { type Gate, openAddress } from "./gate.ts";

// A wrong page should not cost the whole of a long `wait`.
const LONGEST_LOOK_S = 30;

/** What a screenshot is taken for. */
export interface Purpose {
  readonly browser: Browser;
  /** To record a new baseline: nothing is compared, and the page must have come to rest for longer. */
  readonly recording: boolean;
  /** Whether a report will show the pictures of a pass too. */
  readonly keepPictures: boolean;
}

interface Judged extends Sight {
  readonly measures: Measures;
  readonly judgement: Judgement;
}

/** Looks at the page until it is right, cannot become right, or the time is up. */
async function look(
  trial: Trial,
  { tab, recording, criteria }: { tab: Tab; recording: boolean; criteria: Criteria },
): Promise<Judged> {
  const { spec, signal } = trial;
  const patienceMs = Math.min(spec.wait, LONGEST_LOOK_S) * 1000;
  let studied: { frame: Frame; measures: Measures } | undefined;
  const study = (frame: Frame): Measures =>
    (studied = studied?.frame === frame ? studied : { frame, measures: measure(frame, criteria) }).measures;
  const isInspected = recording || criteria.record !== undefined;
  let last: Judged | undefined;
  for await (
    const sight of sights(tab, { address: openAddress(trial), spec, recording, isInspected, patienceMs, study, signal })
  ) {
    const measures = study(sight.frame);
    last = { ...sight, measures, judgement: judge(measures, { facts: sight.facts, criteria }) };
    if (last.judgement.problems.length === 0 || last.judgement.isFinal) break;
  }
  if (!last) throw new Failure(`the browser drew nothing within ${patienceMs / 1000} s`);
  return last;
}

/** Of all that the page draws, a record keeps what its picture shows. */
function inPicture({ facts, frame, measures }: Judged): PageFacts {
  const isShown = (part: PagePart): boolean =>
    overlaps(part, { x: 0, y: 0, ...measures.size }) && !frame.masked.some((area) => overlaps(area, part));
  return { ...facts, controls: facts.controls.filter(isShown), headings: facts.headings.filter(isShown) };
}

/** The page is not blank, and matches its baseline and its record if it has them. */
export function screenshotGate({ subject, spec }: { subject: Subject; spec: Spec }, purpose: Purpose): Gate {
  const { browser, recording } = purpose;
  const tab = openTab(browser);
  const { dir } = subject.project;
  const file = recording ? undefined : spec.baseline;
  const baseline = file ? readBaseline(join(dir, file), file) : undefined;
  const criteria = readCriteria(spec, {
    baseline: baseline?.picture,
    record: file ? readRecord(dir, file) : undefined,
  });
  return {
    name: "screenshot",
    activity: "its page was captured",
    async run(trial) {
      const judged = await look(trial, { tab, recording, criteria });
      const { frame, measures: { scores, compared, size, areas }, judgement: { problems, warnings } } = judged;
      Object.assign(trial.evidence, { scores, page: inPicture(judged) });
      if (problems.length > 0 || warnings.length > 0 || purpose.keepPictures) {
        const difference = compared && differencePng(...compared);
        trial.evidence.pictures = { actual: frame.png, baseline: baseline?.png, difference, size, areas };
      }
      warnings.forEach((warning) => trial.warn(warning));
      if (problems.length > 0) {
        const accept = `dbuild baseline${subject.variant ? ` --variant ${subject.variant.tag}` : ""}`;
        throw new Failure(problems.join("; "), {
          details: file ? [`The baseline is ${file}. If the new page is right, accept it with: ${accept}`] : [],
        });
      }
      return {
        message: file ? `SSIM ${scores.ssim}, content ${scores.content_score}` : "not blank; nothing to compare",
      };
    },
  };
}
