import { listDir } from "../core/files.ts";
import { run, stdoutOf } from "../core/process.ts";

/** The ids of all processes whose command line holds `text`. */
export async function processesMentioning(text: string): Promise<number[]> {
  const listing = stdoutOf("list processes", await run(["ps", "-A", "-ww", "-o", "pid=", "-o", "args="]));
  return listing.split("\n").filter((line) => line.includes(text)).map((line) => parseInt(line, 10));
}

/** The ids of the processes whose root folder is `dir`. It finds none without Linux's /proc, or without root. */
export function processesRootedAt(dir: string): number[] {
  const identity = (path: string): string | undefined => {
    try {
      const { dev, ino } = Deno.statSync(path);
      return `${dev}:${ino}`;
    } catch {
      return undefined;
    }
  };
  const wanted = identity(dir);
  if (!wanted || wanted === identity("/")) return [];
  return listDir("/proc").filter((name) => /^\d+$/.test(name) && identity(`/proc/${name}/root/`) === wanted).map(
    Number,
  );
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
