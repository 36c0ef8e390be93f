import { run, stdoutOf } from "../core/process.ts";
import { sumOf } from "../core/text.ts";

/** The ids of all processes whose command line holds `text`. */
export async function processesMentioning(text: string): Promise<number[]> {
  const listing = stdoutOf("list processes", await run(["ps", "-A", "-ww", "-o", "pid=", "-o", "args="]));
  return listing.split("\n").filter((line) => line.includes(text)).map((line) => parseInt(line, 10));
}

/** Whether a process of this id exists, whoever owns it. */
export function processExists(pid: number): boolean {
  try {
    Deno.kill(pid, 0);
    return pid > 0;
  } catch (error) {
    return error instanceof Deno.errors.PermissionDenied;
  }
}

/** An idle Go program still writes a few bytes to wake itself. */
const BYTES_PER_UNIT = 64 * 1024;

function linuxTraffic(pid: number): number {
  try {
    const counts = Deno.readTextFileSync(`/proc/${pid}/io`).matchAll(/^[rw]char: (\d+)/gm);
    return Math.floor(sumOf(counts.map(([, bytes]) => Number(bytes))) / BYTES_PER_UNIT);
  } catch {
    return NaN;
  }
}

/** A count that rises while a process or its descendants read or write; undefined if the system will not tell. */
export async function trafficOf(pid: number): Promise<number | undefined> {
  const isLinux = Deno.build.os === "linux";
  const columns = ["pid", "ppid", ...isLinux ? [] : ["msgsnd", "msgrcv", "inblk", "oublk"]];
  const { stdout } = await run(["ps", "-A", ...columns.flatMap((name) => ["-o", `${name}=`])]);
  const rows = stdout.trim().split("\n").map((line) => line.trim().split(/\s+/).map(Number));
  const family = rows.filter(([own]) => own === pid);
  for (const [parent] of family) family.push(...rows.filter(([, ppid]) => ppid === parent));
  const total = sumOf(family.flatMap(([own = 0, , ...counts]) => isLinux ? linuxTraffic(own) : counts));
  return family.length > 0 && !Number.isNaN(total) ? total : undefined;
}
