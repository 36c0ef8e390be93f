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
  const format = args.value(FLAGS.matrixFormat);
  if (format === "human") return (await import("./info.ts")).run(args, signal);
  const chosen = chosenTargets(args);
  const project = currentProject();
  const all = buildMatrix(project, chosen);
  const without = architecturesIn(args, FLAGS.withoutArch);
  const include = all.filter(({ arch }) => !without.includes(arch));
  const dropped = unique(all.map(({ arch }) => arch)).filter((arch) => without.includes(arch)).join(" or ");
  if (dropped && include.length === 0) {
    throw new Failure(`--without-arch leaves no job: every target is for ${dropped}`);
  }
  if (dropped) log.warn(`the matrix has no job for ${dropped}`);
  if (include.length === 0 && project.type !== "stack") log.warn("there is no Containerfile, and no variant is listed");
  if (format !== "github") return writeStdout(toJson({ include }));
  const outputs = githubOutputs(project, include);
  if (!writeOutputs({ ...outputs, ...(without.length > 0 && { partial: dropped !== "" }) })) {
    log.warn("GITHUB_OUTPUT is not set, so no step outputs were written");
  }
  writeStdout(toJson(outputs.matrix));
}
