import { Semaphore } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { run, stdoutOf } from "../core/process.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import { excerpt } from "../core/text.ts";

const TIMEOUT_MS = 20_000;
const runs = new Semaphore(navigator.hardwareConcurrency);

/** The text at a plain path such as `.tag_name` or `.[0].name`. Most filters are that, and need no process. */
function textAt(json: string, filter: string): string | undefined {
  if (!/^(?=\.)(\.[A-Za-z_]\w*|^\.\[\d+\]|\[\d+\])+$/.test(filter)) return undefined;
  try {
    const steps = [...filter.matchAll(/\[(\d+)\]|(\w+)/g)];
    const found = steps.reduce<unknown>(
      (value, [, index, key]) =>
        typeof value === "object" && Array.isArray(value) === (index !== undefined)
          ? (value as Record<string, unknown>)[(index ?? key)!]
          : undefined,
      JSON.parse(json),
    );
    return typeof found === "string" ? found : undefined;
  } catch {
    return undefined;
  }
}

/** What `jq -r` prints for a filter. */
export async function applyFilter(
  json: string,
  { filter, session }: { filter: string; session: Session },
): Promise<string> {
  const plain = textAt(json, filter.trim());
  if (plain !== undefined) return plain;
  const program = which("jq");
  if (!program) throw new Failure(`jq is not installed, and the filter ${excerpt(filter, 80)} needs it`);
  // A filter can read the environment, so it gets none.
  const env = Object.fromEntries(Object.keys(Deno.env.toObject()).map((name) => [name, undefined]));
  const { workspace, signal } = session;
  const options = { input: json, env, signal, cwd: workspace.folder("jq"), timeoutMs: TIMEOUT_MS, interruptible: true };
  const finished = await runs.run(() => run([program, "-r", "-f", workspace.write("filter", filter)], options));
  return stdoutOf(`apply the filter ${excerpt(filter, 80)}`, finished);
}
