import { join } from "node:path";
import { isFile } from "../../core/files.ts";
import { log } from "../../core/log.ts";
import { type Finished, run } from "../../core/process.ts";
import { CREATING, type Engine, engineOptions, UNLIMITED } from "./engine.ts";

/** Starts a stack in the background. `dir` is where its `.env` is looked for. */
export function composeUp(
  engine: Engine,
  stack: { project: string; document: object; dir: string },
): Promise<Finished> {
  // JSON is YAML, and its quotes keep `22:22` and `15.0` from being read as numbers.
  const file = engine.session.workspace.write("compose", JSON.stringify(stack.document, null, 2));
  const envFile = join(stack.dir, ".env");
  return run([
    "podman-compose",
    `--project-name=${stack.project}`,
    `--file=${file}`,
    ...(isFile(envFile) ? [`--env-file=${envFile}`] : []),
    "up",
    "--detach",
  ], { ...engineOptions(engine), ...UNLIMITED, ...CREATING, cwd: stack.dir, onLine: log.debug });
}
