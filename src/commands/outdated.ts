import { log } from "../core/log.ts";
import { findRetired } from "../freshness/retired.ts";
import { historiesOf, ownSnapshot } from "../release/published.ts";
import { alsoOfEach, assessFleet, judgeAssessments } from "../fleet/assessing.ts";
import { checkHasImages, failIfAny, loadFleet, unreadableJson } from "../fleet/projects.ts";
import { openRegistries } from "../pipeline/run.ts";
import { keyOf } from "../plan/graph.ts";
import { outdatedBlocks, outdatedJson, outdatedSummary, retiredLine } from "../report/outdated.ts";
import { writeStatusPage } from "../report/status_page.ts";
import { readSummary } from "../report/summary.ts";
import { logBlocks, printBlocks, printJson } from "../report/terminal.ts";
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
  using registries = openRegistries(signal);
  const assessments = await assessFleet(fleet, { registries, ...options });
  // A repository that has already failed to answer is not asked again.
  const answered = new Set(assessments.filter(({ published }) => published).map(({ plan }) => plan));
  const rest = { ...fleet, members: fleet.members.filter(({ plan }) => answered.has(plan)) };
  const retired = await alsoOfEach(rest, {
    what: "its tags",
    read: (plan) => findRetired(plan, ownSnapshot({ plan, registries })),
  });
  if (report) {
    const histories = await alsoOfEach(rest, { what: "its history", read: (plan) => historiesOf(plan, registries) });
    const graph = assessments.map((assessment) => fleet.graph.nodes.get(keyOf(assessment))!);
    const page = writeStatusPage(report, { assessments, graph, broken: fleet.broken, retired, histories, lastRun });
    log.info(`the status page is ${page}`);
  }
  if (args.value(FLAGS.outdatedFormat) === "json") {
    printJson({ ...outdatedJson(assessments), ...retired.length > 0 && { retired }, ...unreadableJson(fleet) });
  } else {
    printBlocks([...outdatedBlocks(assessments), ...retired.map((variant) => ({ text: retiredLine(variant) }))]);
    const needsAttention = assessments.some(({ status }) => status !== "current");
    if (args.has(FLAGS.projects)) logBlocks(outdatedSummary(assessments), { needsAttention });
  }
  judgeAssessments(assessments, { check: args.has(FLAGS.checkOutdated) });
  failIfAny(fleet.broken);
}
