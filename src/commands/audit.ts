import { join, relative } from "node:path";
import { loadAdvisories } from "../audit/database.ts";
import { type Audit, auditImage, findingsIn } from "../audit/findings.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { Failure, Failures, ignoreFailure, UsageError } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { publishedImage } from "../inventory/lookup.ts";
import { describeBuilt, targetContents } from "../inventory/targets.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { imageNameOf } from "../plan/graph.ts";
import { narrowed, type Plan, type Target } from "../plan/plan.ts";
import { findProjectDir } from "../project/locate.ts";
import { parseReference } from "../project/names.ts";
import { loadProject } from "../project/project.ts";
import type { AuditSettings } from "../project/schema/audit.ts";
import type { Registries } from "../registry/registries.ts";
import { auditBlocks, auditJson, auditSarif } from "../report/audit.ts";
import { printBlocks, printJson } from "../report/terminal.ts";
import { findImages } from "../pipeline/images.ts";
import { checkHasImages, failIfAny, type Fleet, loadFleet } from "../fleet/projects.ts";
import { buildableOn, openRegistries, openRun, type ProjectRun } from "../pipeline/run.ts";
import { describeOperand, isDocument } from "./shared/operands.ts";
import { runOptions, sourceOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

const reads = new Semaphore(8);

function auditTargets(
  plan: Plan,
  { advisories, describe }: { advisories: Advisories; describe(target: Target): Promise<Description> },
): Promise<Audit[]> {
  const { dir, audit: settings } = plan.project;
  return allFinished(plan.targets.map((target) =>
    auditImage(() => reads.run(() => describe(target)), {
      fallback: { image: imageNameOf(plan, target), arch: target.arch },
      file: relative(Deno.cwd(), join(dir, target.variant.containerfile)),
      advisories,
      settings,
    })
  ));
}

/** Audits the images that were built before. */
function auditBuilt(run: ProjectRun, advisories: Advisories): Promise<Audit[]> {
  const { plan } = run;
  return auditTargets(plan, {
    advisories,
    async describe(target) {
      const [built] = await findImages({ ...run, plan: narrowed(plan, [target]) });
      return await describeBuilt(built!, { plan });
    },
  });
}

/** Audits the images that the registry holds. */
function auditPublished(
  plan: Plan,
  { registries, advisories }: { registries: Registries; advisories: Advisories },
): Promise<Audit[]> {
  return auditTargets(plan, {
    advisories,
    async describe(target) {
      const published = await publishedImage({ registries, plan, target });
      if (!published) {
        throw new Failure(plan.registry.known ? "it is not published" : "no registry is named; pass --registry");
      }
      return {
        ...describePublished(imageNameOf(plan, target), published),
        contents: await targetContents(published, { registries, plan, target }),
      };
    },
  });
}

/** Throws if an image has findings, or could not be audited. */
function judgeAudits(audits: readonly Audit[]): void {
  const found = audits.flatMap(findingsIn).length;
  const problems = [
    ...audits.flatMap(({ description, error }) => error ? [`cannot audit ${description.image}: ${error}`] : []),
    ...found > 0 ? [`the audit has ${counted(found, "finding")}`] : [],
  ];
  if (problems.length > 0) throw new Failures(problems.map((message) => ({ message })));
}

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
  using registries = openRegistries(signal);
  const described = await describeOperand(operand, await sourceOptions(args, registries));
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
    using registries = openRegistries(signal);
    return (await allFinished(plans.map((plan) => auditPublished(plan, { registries, advisories })))).flat();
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
  if (format === "json") printJson(auditJson(audits));
  else if (format === "sarif") printJson(auditSarif(audits));
  else printBlocks(auditBlocks(audits));
  judgeAudits(audits);
  failIfAny(fleet?.broken ?? []);
}
