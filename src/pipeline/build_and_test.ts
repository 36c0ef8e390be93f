// The longest stage of `ci-run`. It is one, so that a variant is tested while the next is built.

import { inBackground } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Reason } from "../freshness/assessment.ts";
import { isOnlyExpected, isSameAsPublished } from "../freshness/rebuild.ts";
import { sbomOf } from "../inventory/built.ts";
import { reusedStages } from "../plan/build_record.ts";
import { isHeld } from "../release/publish/publishing.ts";
import type { TargetResult } from "../report/outcome.ts";
import { summariseReasons } from "../report/outdated.ts";
import { type Builds, type BuildTurn, openBuilds } from "./building.ts";
import { Blocked } from "./milestones.ts";
import { buildOrPatch, type BuiltResult, type Unbuilt } from "./new_version.ts";
import { reportChanges } from "./review.ts";
import { whyNoSbom } from "./sboms.ts";
import type { StageInput } from "./stages.ts";
import { imageSubject, judgeResults, TestStage } from "./testing.ts";

/** What one attempt must not keep of the one before. */
const UNTRIED = { built: undefined, reused: undefined, review: undefined, waiting: undefined };

type Work = StageInput & { readonly builds: Builds; readonly tester?: TestStage };

/** Notes how far a target has got, so that a run which fails or is stopped shows it. */
function note<Result extends TargetResult>({ targets }: StageInput, result: Result): Result {
  Object.assign(targets.find(({ target }) => target === result.target)!, UNTRIED, result);
  return result;
}

/** What becomes of a tested image. One that is `unchanged` or `held` is not published. */
async function decideOutcome({ run, publisher, assessAgain }: StageInput, own: BuiltResult): Promise<BuiltResult> {
  const { built, tests } = own;
  if (tests.some(({ passed }) => !passed)) return { ...own, outcome: "failed" };
  if (await isHeld(run, { built, snapshot: publisher?.snapshot() })) return { ...own, outcome: "held" };
  // What could not be read before the build may be readable now.
  const found = own.assessment?.unchecked.length ? await assessAgain?.(own.assessment) : own.assessment;
  // A patch in place of a new version answers only for its own reasons.
  const isOwn = ({ kind }: Reason): boolean => !own.waiting || own.reasons.some((reason) => reason.kind === kind);
  const assessment = found && { ...found, reasons: found.reasons.filter(isOwn) };
  if (!assessment || !isSameAsPublished(assessment, built.image)) return { ...own, outcome: "passed" };
  const remaining = assessment.reasons.filter(({ repairable }) => !repairable);
  const message = `${built.target.label} is unchanged, so it is not pushed`;
  if (remaining.length === 0) log.info(message);
  else log.warn(`${message}; it stays ${assessment.status}: ${summariseReasons(remaining)}`);
  return { ...own, outcome: "unchanged", assessment, reasons: remaining };
}

/** Builds a target once, and tests that image. */
async function attempt(work: Work, from: Unbuilt, turn: BuildTurn): Promise<BuiltResult> {
  const { run, builds, tester, publish } = work;
  const { target, waiting, assessment } = from;
  // This stands if the build throws.
  note(work, { ...from, outcome: "failed" });
  const built = await builds.build(target, { ...turn, assessment: publish.allowOlder ? undefined : assessment });
  const { version = "no version" } = built.image;
  if (waiting && version !== assessment?.version) {
    throw new Failure(
      `${target.label} was built again for ${assessment?.version} but has ${version}, so it is not pushed; make its build use UPSTREAM_VERSION`,
    );
  }
  const untested = note(work, { ...from, built, reused: reusedStages(run.plan.project.name, built.image) });
  // The scan goes on while the image is tested. The stage that needs it reports its failure.
  if (!whyNoSbom(run)) run.background.add(inBackground(sbomOf(built, run.plan)));
  const tests = await tester?.test(imageSubject(run, built)) ?? [];
  return note(work, await decideOutcome(work, { ...untested, tests }));
}

/** Builds and tests a target as often as it takes, and hands its image to those that need it. */
async function takeTurn(work: Work, chosen: Unbuilt, turn: BuildTurn): Promise<void> {
  const { run, builtParents } = work;
  const { target } = chosen;
  // A parent that waits or is unchanged is no reason to build.
  const hasNewParent = (await builtParents.allFor(run.plan, target)).length > 0;
  const start = { ...chosen, reasons: chosen.reasons.filter(({ isExpected }) => hasNewParent || !isExpected) };
  const result: TargetResult = hasNewParent || !isOnlyExpected(chosen.reasons)
    ? await buildOrPatch(start, { run, turn, attempt: (from, turn) => attempt(work, from, turn) })
    : { ...start, outcome: "unchanged" };
  builtParents.settle(run.plan, { ...note(work, result), target });
}

/** Builds and tests each target, and reports the tests, also those of a run that fails. */
export async function buildAndTest(input: StageInput): Promise<void> {
  const { run, build, test, publish: { signer }, targets, reporter, builtParents } = input;
  if (run.skips.test) log.warn(`skipping the tests: ${run.skips.test}`);
  await using tester = run.skips.test
    ? undefined
    : new TestStage(run, { ...test, builtParents, mustBeWhole: !run.skips.push });
  const uncertain = targets.filter(({ reasons }) => isOnlyExpected(reasons)).flatMap(({ target }) => target ?? []);
  const builds = await openBuilds(run, { ...build, builtParents, signer, uncertain });
  // A target whose host drops out starts again as it was chosen.
  const chosen = new Map(targets.map((own) => [own.target, { ...own }]));
  const thrown = await builds
    .inTurns((target, turn) => takeTurn({ ...input, builds, tester }, { ...chosen.get(target)!, target }, turn))
    .then(() => undefined, (error: unknown) => error);

  const ofWaiting = targets.flatMap(({ waiting }) =>
    waiting?.tests.map((own) => ({ ...own, label: `${own.label} at ${waiting.version}` })) ?? []
  );
  if (ofWaiting.length > 0) await reporter.addResults(ofWaiting);
  const tests = targets.flatMap(({ tests }) => tests);
  if (tests.length > 0 && (!thrown || thrown instanceof Failure)) {
    await judgeResults(reporter, tests).catch(async (failure: unknown) => {
      await reportChanges(input);
      // A sibling that was blocked must not hide the test that failed.
      if (!thrown || thrown instanceof Blocked) throw failure;
    });
  }
  if (thrown) throw thrown;
}
