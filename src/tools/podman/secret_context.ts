import { join } from "node:path";
import { listDir, readText, remove } from "../../core/files.ts";
import { run, stdoutOf } from "../../core/process.ts";
import type { Session } from "../../core/session.ts";

const GENERAL_IGNORE_FILES = [".containerignore", ".dockerignore"];

function addIgnoreRules(dir: string, added: readonly string[]): void {
  const existing = listDir(dir).filter((name) => /\.(container|docker)ignore$/.test(name));
  const missing = GENERAL_IGNORE_FILES.some((name) => existing.includes(name)) ? [] : [".containerignore"];
  for (const name of [...existing, ...missing]) {
    const path = join(dir, name);
    // A new ignore file hides itself, since the user's context did not have it.
    const rules = readText(path) ?? name;
    // It may be a link to one of the user's files.
    remove(path);
    Deno.writeTextFileSync(path, [rules, ...added, ""].join("\n"));
  }
}

/**
 * Copies a build context for a remote build with secrets. The remote client writes each secret into the context,
 * where another build would pick it up, and sends it again under its full path, where `COPY .` would.
 */
export async function privateContext(
  source: string,
  { workspace, signal }: Session,
): Promise<Disposable & { dir: string }> {
  const dir = workspace.folder("context");
  stdoutOf("copy the build context", await run(["cp", "-RPp", `${source}/.`, dir], { signal }));
  // The first copy must get past the user's rules; the service takes it out of the context before it builds.
  addIgnoreRules(dir, ["!podman-build-secret*", `**/${workspace.id}`]);
  return { dir, [Symbol.dispose]: () => void remove(dir) };
}
