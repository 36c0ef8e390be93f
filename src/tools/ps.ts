import { run, stdoutOf } from "../core/process.ts";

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
