import { writeOutputs } from "../ci/github.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { failIfAny, type Fleet, loadFleet, projectAt } from "../fleet/projects.ts";
import { checkAcyclic, type GraphNode, inWaves, keyOf } from "../plan/graph.ts";
import { buildMatrix, githubEntry, githubOutputs, matrixEntry } from "../plan/matrix.ts";
import { narrowed } from "../plan/plan.ts";
import { printBlocks, printJson } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { architecturesIn, selectionOf } from "./shared/selection.ts";

/** The selected targets that get a job. */
async function jobsOf(fleet: Fleet, { args, signal }: { args: Args; signal: AbortSignal }): Promise<GraphNode[]> {
  const without = architecturesIn(args, FLAGS.withoutArch);
  const members = fleet.members.map(({ plan, ...folder }) => ({
    ...folder,
    plan: narrowed(plan, plan.targets.filter(({ arch }) => !without.includes(arch))),
  }));
  const nodes = members.flatMap(({ plan }) =>
    plan.targets.map((target) => fleet.graph.nodes.get(keyOf({ plan, target }))!)
  );
  if (!args.has(FLAGS.ifOutdated)) return nodes;
  const { chooseOutdated } = await import("../fleet/assessing.ts");
  const { openRegistries } = await import("../pipeline/run.ts");
  const { signer } = (await import("./shared/options.ts")).publishOptions(args);
  using registries = openRegistries(signal);
  const { decisions } = await chooseOutdated({ ...fleet, members }, { registries, signer });
  return nodes.filter((node) => {
    const action = decisions.get(keyOf(node))?.action;
    if (action !== "repair") return action !== undefined;
    log.warn(`${node.image} gets no job, because its release only needs dbuild repair`);
    return false;
  });
}

/** The targets in waves, each of which is built only from earlier ones. */
async function printWaves(args: Args, signal: AbortSignal): Promise<void> {
  const fleet = await loadFleet(selectionOf(args), { mayBeEmpty: true });
  checkAcyclic([...fleet.graph.nodes.values()]);
  const format = args.value(FLAGS.matrixFormat);
  const folders = new Map(fleet.members.map((member) => [member.plan.repository, member]));
  const waves = inWaves(await jobsOf(fleet, { args, signal })).map((nodes, wave) => ({
    include: nodes.map(({ plan, target: { variant, arch }, image }) => {
      const { name, dir } = folders.get(plan.repository)!;
      const entry = matrixEntry(variant, arch);
      return { project: name, dir, image, wave, ...format === "github" ? githubEntry(plan.project, entry) : entry };
    }),
  }));
  const include = waves.flatMap((wave) => wave.include);
  const rows = include.map(({ wave, image, arch }) => [String(wave), image, arch]);
  if (format === "human") printBlocks([{ table: [["Wave", "Image", "Architecture"], ...rows] }]);
  else printJson({ waves, include });
  const numbered = Object.fromEntries(waves.map((matrix, wave) => [`wave_${wave}`, matrix]));
  if (format === "github") writeOutputs({ has_targets: include.length > 0, wave_count: waves.length, ...numbered });
  failIfAny(fleet.broken);
}

/** `dbuild detect` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  if (args.has(FLAGS.projects)) return await printWaves(args, signal);
  const format = args.value(FLAGS.matrixFormat);
  const ifOutdated = args.has(FLAGS.ifOutdated);
  if (format === "human" && ifOutdated) return (await import("./outdated.ts")).run(args, signal);
  if (format === "human") return (await import("./info.ts")).run(args, signal);
  const selection = selectionOf(args);
  // A plain matrix needs neither the registry nor the Containerfiles.
  const fleet = ifOutdated ? await loadFleet(selection) : undefined;
  const project = fleet?.members[0]?.plan.project ?? projectAt(Deno.cwd(), selection);
  const all = buildMatrix(project, selection);
  const without = architecturesIn(args, FLAGS.withoutArch);
  const possible = all.filter(({ arch }) => !without.includes(arch));
  const dropped = unique(all.map(({ arch }) => arch)).filter((arch) => without.includes(arch)).join(" or ");
  if (dropped && possible.length === 0) {
    throw new Failure(`--without-arch leaves no job: every target is for ${dropped}`);
  }
  if (dropped) log.warn(`the matrix has no job for ${dropped}`);
  if (possible.length === 0 && project.type !== "stack" && !project.isLinux) {
    log.warn("there is no Containerfile, and no variant is listed");
  }
  const include = fleet
    ? (await jobsOf(fleet, { args, signal })).map(({ target }) => matrixEntry(target.variant, target.arch))
    : possible;
  if (format !== "github") return printJson({ include });
  const outputs = { ...githubOutputs(project, include), ...ifOutdated && { compose_only: false } };
  if (!writeOutputs({ ...outputs, ...(without.length > 0 && { partial: dropped !== "" }) })) {
    log.warn("GITHUB_OUTPUT is not set, so no step outputs were written");
  }
  printJson(outputs.matrix);
}
