import { run, stdoutOf } from "../core/process.ts";
import { which } from "../core/system.ts";

/** A kernel setting, or undefined when the kernel has none of that name. */
export async function readSysctl(name: string): Promise<string | undefined> {
  const { code, stdout } = await run(["sysctl", "-n", name]);
  return code === 0 ? stdout.trim() : undefined;
}

/** Changes a kernel setting until the next boot. */
export async function writeSysctl(name: string, value: string): Promise<void> {
  stdoutOf(`set ${name}`, await run(["sysctl", `${name}=${value}`]));
}

/** The jail parameters that this kernel knows, or undefined when it will not say. */
export async function jailParameters(): Promise<string[] | undefined> {
  if (!which("sysctl")) return undefined;
  const { code, stdout } = await run(["sysctl", "-aN", "security.jail.param"]);
  const names = stdout.split("\n").flatMap((line) => /^security\.jail\.param\.(.+?)\.?$/.exec(line.trim())?.[1] ?? []);
  return code === 0 && names.length > 0 ? names : undefined;
}
