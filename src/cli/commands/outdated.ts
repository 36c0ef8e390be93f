import { log, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { checkHasImages } from "../../pipeline/images.ts";
import { assessFleet, judgeAssessments } from "../../pipeline/outdated.ts";
import { failIfAny, loadFleet, unreadableJson } from "../../pipeline/projects.ts";
import { withRegistries } from "../../pipeline/run.ts";
import { keyOf } from "../../plan/graph.ts";
import { outdatedBlocks, outdatedJson, outdatedSummary } from "../../report/outdated.ts";
import { writeStatusPage } from "../../report/status_page.ts";
import { logBlocks, printBlocks } from "../../report/terminal.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { publishOptions } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** `dbuild outdated` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const report = args.value(FLAGS.statusReport);
  const options = { ...publishOptions(args), withVulnerabilities: report !== undefined };
  const assessments = await withRegistries(signal, (registries) => assessFleet(fleet, { registries, ...options }));
  if (report) {
    const graph = assessments.map((assessment) => fleet.graph.nodes.get(keyOf(assessment))!);
    log.info(`the status page is ${writeStatusPage(report, { assessments, graph, broken: fleet.broken })}`);
  }
  if (args.value(FLAGS.outdatedFormat) === "json") {
    writeStdout(toJson({ ...outdatedJson(assessments), ...unreadableJson(fleet) }));
  } else {
    printBlocks(outdatedBlocks(assessments));
    const needsAttention = assessments.some(({ status }) => status !== "current");
    if (args.has(FLAGS.projects)) logBlocks(outdatedSummary(assessments), { needsAttention });
  }
  judgeAssessments(assessments, { check: args.has(FLAGS.checkOutdated) });
  failIfAny(fleet.broken);
}
