import { relative } from "node:path";
import { loadAdvisories } from "../../audit/database.ts";
import { type Audit, auditImage } from "../../audit/findings.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure, ignoreFailure, UsageError } from "../../core/errors.ts";
import { log, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { auditBuilt, auditPublished, judgeAudits } from "../../pipeline/auditing.ts";
import { checkHasImages } from "../../pipeline/images.ts";
import { failIfAny, type Fleet, loadFleet } from "../../pipeline/projects.ts";
import { buildableOn, openRun, withRegistries } from "../../pipeline/run.ts";
import { describeOperand, isDocument } from "../../pipeline/sources.ts";
import { Advisories } from "../../pkg/advisories.ts";
import { findProjectDir } from "../../project/locate.ts";
import { parseReference } from "../../project/names.ts";
import { loadProject } from "../../project/project.ts";
import type { AuditSettings } from "../../project/schema/audit.ts";
import { auditBlocks, auditJson, auditSarif } from "../../report/audit.ts";
import { printBlocks } from "../../report/terminal.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runOptions, sourceOptions } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** The ignores of the project around the working folder, if there is one. */
function nearbySettings(): AuditSettings | undefined {
  let dir: string;
  try {
    dir = findProjectDir(Deno.cwd());
  } catch (error) {
    return ignoreFailure(error);
  }
  return loadProject(dir).audit;
}

async function auditOperand(
  args: Args,
  { advisories, signal }: { advisories: Advisories; signal: AbortSignal },
): Promise<Audit[]> {
  const [operand = ""] = args.operands;
  const described = await withRegistries(
    signal,
    async (registries) => describeOperand(operand, await sourceOptions(args, registries)),
  );
  const { variants } = selectionOf(args);
  const chosen = described.filter(({ image }) =>
    variants.length === 0 ||
    variants.includes(parseReference(image).tag?.replace(/-(amd64|aarch64|riscv64)$/, "") ?? "")
  );
  if (chosen.length === 0) throw new Failure(`${operand} has no variant ${variants.join(" or ")}`);
  const given = {
    advisories,
    settings: nearbySettings(),
    file: isDocument(operand) ? relative(Deno.cwd(), operand) : undefined,
  };
  return await Promise.all(
    chosen.map((image) => auditImage(() => Promise.resolve(image), { ...given, fallback: image })),
  );
}

async function auditProjects(
  args: Args,
  { fleet, advisories, signal }: { fleet: Fleet; advisories: Advisories; signal: AbortSignal },
): Promise<Audit[]> {
  checkHasImages(fleet);
  const plans = fleet.members.map(({ plan }) => plan);
  if (args.has(FLAGS.published)) {
    const each = await withRegistries(
      signal,
      (registries) => allFinished(plans.map((plan) => auditPublished(plan, { registries, advisories }))),
    );
    return each.flat();
  }
  using run = await openRun(runOptions(args, { signal }));
  const { arch } = selectionOf(args);
  const runs = plans.map((plan) => ({ ...run, plan: buildableOn(run, { plan, arch }), skips: {} }));
  return (await allFinished(runs.map((run) => auditBuilt(run, advisories)))).flat();
}

/** `dbuild audit` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const other = [FLAGS.published, FLAGS.projects].find((flag) => args.has(flag));
  if (other && args.operands.length > 0) throw new UsageError(`give a file or --${other.name}, not both`);
  const fleet = args.operands.length > 0 ? undefined : await loadFleet(selectionOf(args));
  const advisories = await loadAdvisories({ signal });
  log.info(`the newest advisory in the database is from ${advisories.newest || "an unknown day"}`);
  const audits =
    await (fleet ? auditProjects(args, { fleet, advisories, signal }) : auditOperand(args, { advisories, signal }));
  const format = args.value(FLAGS.auditFormat);
  if (format === "json" || format === "sarif") {
    writeStdout(toJson((format === "json" ? auditJson : auditSarif)(audits)));
  } else printBlocks(auditBlocks(audits));
  judgeAudits(audits);
  failIfAny(fleet?.broken ?? []);
}
