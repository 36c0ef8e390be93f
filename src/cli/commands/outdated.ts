import { log, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { failIfAny, graphOf } from "../../pipeline/fleet/members.ts";
import { assessPlans, judgeAssessments } from "../../pipeline/outdated.ts";
import { outdatedBlocks, outdatedJson } from "../../report/outdated.ts";
import { printBlocks } from "../../report/terminal.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { chosenPlans, fleetFor, unreadable, withSession } from "../fleet.ts";

/** `dbuild outdated` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const fleet = await fleetFor(args);
  const plans = chosenPlans(fleet, args);
  const report = args.value(FLAGS.statusReport);
  const assessments = await withSession(
    signal,
    (session) => assessPlans(plans, { session, withVulnerabilities: report !== undefined }),
  );
  if (report) {
    const { writeStatusPage } = await import("../../report/status_page.ts");
    log.info(
      `the status page is ${writeStatusPage(report, { assessments, graph: graphOf(plans), broken: fleet.broken })}`,
    );
  }
  if (args.value(FLAGS.outdatedFormat) === "json") {
    writeStdout(toJson({ ...outdatedJson(assessments), ...unreadable(fleet) }));
  } else printBlocks(outdatedBlocks(assessments));
  judgeAssessments(assessments, { check: args.has(FLAGS.checkOutdated) });
  failIfAny(fleet.broken);
}
