import { run, stdoutOf } from "../core/process.ts";

/** The name of the running system, such as `FreeBSD` or `Linux`. */
export async function systemName(): Promise<string> {
  return stdoutOf("ask for the system's name", await run(["uname", "-s"])).trim();
}

/** Whether the running system is FreeBSD. */
export async function isFreeBsd(): Promise<boolean> {
  return await systemName() === "FreeBSD";
}
