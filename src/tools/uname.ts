import { run, stdoutOf } from "../core/process.ts";

let name: Promise<string> | undefined;

/** The name of the running system, such as `FreeBSD` or `Linux`. */
export function systemName(): Promise<string> {
  return name ??= run(["uname", "-s"]).then((finished) => stdoutOf("ask for the system's name", finished).trim());
}

/** Whether the running system is FreeBSD. */
export async function isFreeBsd(): Promise<boolean> {
  return await systemName() === "FreeBSD";
}
