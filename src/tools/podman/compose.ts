import { join } from "node:path";
import { isFile } from "../../core/files.ts";
import { log } from "../../core/log.ts";
import { type Finished, run } from "../../core/process.ts";
import { CREATING, type Engine, engineOptions, UNLIMITED } from "./engine.ts";

/** Creates the containers of some `services` without starting them. `dir` is where its `.env` is looked for. */
export function composeCreate(
  engine: Engine,
  stack: { project: string; document: object; services: readonly string[]; dir: string; signal: AbortSignal },
): Promise<Finished> {
  const folder = engine.session.workspace.folder("compose");
  const file = join(folder, "compose.yaml");
  // JSON is YAML, and its quotes keep `22:22` and `15.0` from being read as numbers.
  Deno.writeTextFileSync(file, JSON.stringify({ ...stack.document, name: stack.project }, null, 2));
  // Every version reads the `.env` beside the file, and Debian's has no --env-file.
  if (isFile(join(stack.dir, ".env"))) Deno.symlinkSync(join(stack.dir, ".env"), join(folder, ".env"));
  const argv = ["podman-compose", `--project-name=${stack.project}`, `--file=${file}`, "up", "--no-start", "--no-deps"];
  const options = { ...engineOptions(engine), ...UNLIMITED, ...CREATING, signal: stack.signal, cwd: stack.dir };
  return run([...argv, ...stack.services], { ...options, onLine: log.debug });
}
