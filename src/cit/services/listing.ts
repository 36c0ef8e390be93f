import type { AppContainer } from "../../runtime/backend.ts";
import PROCESSES from "./processes.sh" with { type: "text" };
import { parseProcesses } from "./processes.ts";
import RCD from "./rcd.sh" with { type: "text" };
import S6 from "./s6.sh" with { type: "text" };
import type { ProcessListing } from "./supervisor.ts";

const TOOL_FOLDERS = "PATH=$PATH:/usr/local/bin:/command:/sbin";

/** Prints `services` where an image has anything that gives a supervisor work. It needs no privilege. */
export const DETECT_SERVICES = `${TOOL_FOLDERS}
for path in /etc/services.d/*/ /run/s6/services/*/ /etc/s6-overlay/ /etc/rcd.d/*.ucl /usr/local/etc/rcd.d/*.ucl; do
[ ! -e "$path" ] || { echo services; exit; }; done
if command -v s6-svscan >/dev/null && grep -qs services /etc/cont-init.d/*; then echo services; fi`;

/** Reads what the scripts have printed. */
export function parseListing(output: string, now: number): ProcessListing {
  const byKind = Map.groupBy(output.split("\n").map((line) => line.split("\t")), ([kind]) => kind);
  const rows = (kind: string): string[][] => byKind.get(kind)?.map((fields) => fields.slice(1)) ?? [];
  const processes = parseProcesses(rows("process").map((fields) => fields.join(" ")), Number(rows("self")[0]?.[0]));
  return { now, rows, processes };
}

/** Looks into a container, with one command; undefined when no shell runs in it. `since` is the app's start. */
export async function listProcesses(
  container: Pick<AppContainer, "exec">,
  { since, signal, withProcesses }: { since: number; signal: AbortSignal; withProcesses?: boolean },
): Promise<ProcessListing | undefined> {
  const scripts = ["trap 'echo asked' EXIT", TOOL_FOLDERS, S6, RCD, withProcesses ? "supervised=" : "", PROCESSES];
  const { output } = await container.exec(["/bin/sh", "-c", scripts.join("\n")], { signal, asRoot: true });
  return /^asked$/m.test(output) ? parseListing(output, (performance.now() - since) / 1000) : undefined;
}
