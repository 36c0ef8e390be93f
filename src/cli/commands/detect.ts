import { writeOutputs } from "../../ci/github.ts";
import { Failure } from "../../core/errors.ts";
import { log, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { unique } from "../../core/text.ts";
import { buildMatrix, githubOutputs } from "../../plan/matrix.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { architecturesIn, chosenTargets, currentProject } from "../project.ts";

/** `dbuild detect` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  if (args.has(FLAGS.projects)) return (await import("./detect_fleet.ts")).detectFleet(args, signal);
  const format = args.value(FLAGS.matrixFormat);
  const ifOutdated = args.has(FLAGS.ifOutdated);
  if (format === "human" && ifOutdated) return (await import("./outdated.ts")).run(args, signal);
  if (format === "human") return (await import("./info.ts")).run(args, signal);
  const chosen = chosenTargets(args);
  const project = currentProject();
  const all = buildMatrix(project, chosen);
  const without = architecturesIn(args, FLAGS.withoutArch);
  const possible = all.filter(({ arch }) => !without.includes(arch));
  const dropped = unique(all.map(({ arch }) => arch)).filter((arch) => without.includes(arch)).join(" or ");
  if (dropped && possible.length === 0) {
    throw new Failure(`--without-arch leaves no job: every target is for ${dropped}`);
  }
  if (dropped) log.warn(`the matrix has no job for ${dropped}`);
  if (possible.length === 0 && project.type !== "stack") {
    log.warn("there is no Containerfile, and no variant is listed");
  }
  const include = ifOutdated
    ? await (await import("./detect_outdated.ts")).outdatedJobs(possible, { args, project, signal })
    : possible;
  if (format !== "github") return writeStdout(toJson({ include }));
  const outputs = { ...githubOutputs(project, include), ...ifOutdated && { compose_only: false } };
  if (!writeOutputs({ ...outputs, ...(without.length > 0 && { partial: dropped !== "" }) })) {
    log.warn("GITHUB_OUTPUT is not set, so no step outputs were written");
  }
  writeStdout(toJson(outputs.matrix));
}
