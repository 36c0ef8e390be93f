import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import type { Spec, Subject } from "../spec.ts";
import type { Trial } from "../trial.ts";
import type { Browser } from "../visual/browser.ts";
import { type Criteria, judge, type Judgement, readCriteria } from "../visual/judge.ts";
import { type Frame, frames, openTab, type Tab } from "../visual/page.ts";
import { differencePng, readBaseline } from "../visual/png.ts";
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

interface Judged {
  readonly frame: Frame;
  readonly judgement: Judgement;
}

async function look(
  trial: Trial,
  { tab, recording, criteria }: { tab: Tab; recording: boolean; criteria: Criteria },
): Promise<Judged> {
  const { spec, signal } = trial;
  const patienceMs = Math.min(spec.wait, LONGEST_LOOK_S) * 1000;
  let last: Judged | undefined;
  const study = (frame: Frame): Judged =>
    last = last?.frame === frame ? last : { frame, judgement: judge(frame, criteria) };
  for await (const frame of frames(tab, { address: openAddress(trial), spec, recording, patienceMs, study, signal })) {
    if (study(frame).judgement.problems.length === 0) break;
  }
  if (!last) throw new Failure(`the browser drew nothing within ${patienceMs / 1000} s`);
  return last;
}

/** The page is not blank, and looks like its baseline if it has one. It keeps looking until its deadline. */
export function screenshotGate({ subject, spec }: { subject: Subject; spec: Spec }, purpose: Purpose): Gate {
  const tab = openTab(purpose.browser);
  const file = purpose.recording ? undefined : spec.baseline;
  const baseline = file ? readBaseline(join(subject.project.dir, file), file) : undefined;
  const criteria = readCriteria(spec, baseline?.grey);
  return {
    name: "screenshot",
    activity: "its page was captured",
    async run(trial) {
      const { frame, judgement: { scores, problems, warnings, compared } } = await look(trial, {
        tab,
        recording: purpose.recording,
        criteria,
      });
      trial.evidence.scores = scores;
      if (problems.length > 0 || purpose.keepPictures) {
        const difference = compared && differencePng(...compared);
        trial.evidence.pictures = { actual: frame.png, baseline: baseline?.png, difference };
      }
      for (const warning of warnings) log.warn(`${subject.label} ${warning}`);
      if (problems.length > 0) {
        throw new Failure(problems.join("; "), { details: file ? [`The baseline is ${file}.`] : [] });
      }
      return {
        message: file ? `SSIM ${scores.ssim}, content ${scores.content_score}` : "not blank; nothing to compare",
      };
    },
  };
}
