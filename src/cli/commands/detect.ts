import { writeOutputs } from "../../ci/github.ts";
import { log, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { buildMatrix, githubOutputs } from "../../plan/matrix.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { chosenTargets, currentProject } from "../project.ts";

/** `dbuild detect` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const format = args.value(FLAGS.matrixFormat);
  if (format === "human") return (await import("./info.ts")).run(args, signal);
  const chosen = chosenTargets(args);
  const project = currentProject();
  const include = buildMatrix(project, chosen);
  if (include.length === 0 && project.type !== "stack") log.warn("there is no Containerfile, and no variant is listed");
  if (format !== "github") return writeStdout(toJson({ include }));
  const outputs = githubOutputs(project, include);
  if (!writeOutputs(outputs)) log.warn("GITHUB_OUTPUT is not set, so no step outputs were written");
  writeStdout(toJson(outputs.matrix));
}
