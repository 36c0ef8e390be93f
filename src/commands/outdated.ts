import { log, toJson } from "../core/log.ts";
import { writeStdout } from "../core/terminal.ts";
import { findRetired } from "../freshness/retired.ts";
import { historiesOf, ownSnapshot } from "../release/published.ts";
import { alsoOfEach, assessFleet, judgeAssessments } from "../fleet/assessing.ts";
import { checkHasImages, failIfAny, loadFleet, unreadableJson } from "../fleet/projects.ts";
import { withRegistries } from "../pipeline/run.ts";
import { keyOf } from "../plan/graph.ts";
import { outdatedBlocks, outdatedJson, outdatedSummary, retiredLine } from "../report/outdated.ts";
import { writeStatusPage } from "../report/status_page.ts";
import { readSummary } from "../report/summary.ts";
import { logBlocks, printBlocks } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { publishOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

/** `dbuild outdated` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const report = args.value(FLAGS.statusReport);
  const options = { ...publishOptions(args), withVulnerabilities: report !== undefined };
  const lastRun = args.list(FLAGS.lastRun).map(readSummary).at(-1);
  const { assessments, retired, histories } = await withRegistries(signal, async (registries) => {
    const assessments = await assessFleet(fleet, { registries, ...options });
    // A repository that has already failed to answer is not asked again.
    const answered = new Set(assessments.filter(({ published }) => published).map(({ plan }) => plan));
    const rest = { ...fleet, members: fleet.members.filter(({ plan }) => answered.has(plan)) };
    return {
      assessments,
      retired: await alsoOfEach(rest, {
        what: "its tags",
        read: (plan) => findRetired(plan, ownSnapshot({ plan, registries })),
      }),
      histories: report
        ? await alsoOfEach(rest, { what: "its history", read: (plan) => historiesOf(plan, registries) })
        : [],
    };
  });
  if (report) {
    const graph = assessments.map((assessment) => fleet.graph.nodes.get(keyOf(assessment))!);
    const page = writeStatusPage(report, { assessments, graph, broken: fleet.broken, retired, histories, lastRun });
    log.info(`the status page is ${page}`);
  }
  if (args.value(FLAGS.outdatedFormat) === "json") {
    writeStdout(
      toJson({ ...outdatedJson(assessments), ...retired.length > 0 && { retired }, ...unreadableJson(fleet) }),
    );
  } else {
    printBlocks([...outdatedBlocks(assessments), ...retired.map((variant) => ({ text: retiredLine(variant) }))]);
    const needsAttention = assessments.some(({ status }) => status !== "current");
    if (args.has(FLAGS.projects)) logBlocks(outdatedSummary(assessments), { needsAttention });
  }
  judgeAssessments(assessments, { check: args.has(FLAGS.checkOutdated) });
  failIfAny(fleet.broken);
}
