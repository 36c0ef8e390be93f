import { join } from "node:path";
import { Failure } from "./errors.ts";

/** An environment variable, with the empty string counted as unset: CI systems pass absent secrets that way. */
export function env(name: string): string | undefined {
  return Deno.env.get(name) || undefined;
}

/** The variables that hold the signing key. */
export const SIGNING_VARIABLES = { key: "DBUILD_SIGNING_KEY", passphrase: "DBUILD_SIGNING_PASSPHRASE" } as const;

/** The environment as other programs and compose files see it: without the signing key. */
export function sharedEnvironment(): Record<string, string> {
  const { [SIGNING_VARIABLES.key]: _key, [SIGNING_VARIABLES.passphrase]: _passphrase, ...rest } = Deno.env.toObject();
  return rest;
}

/** The seconds that an environment variable gives. */
export function secondsIn(name: string, fallback: number): number {
  const seconds = Number(env(name) ?? fallback);
  if (seconds > 0 && seconds <= 86_400) return seconds;
  throw new Failure(`${name} is "${env(name)}"; use a number of seconds, up to 86400`);
}

/** Whether this process runs as root. */
export function isRoot(): boolean {
  return Deno.uid() === 0;
}

function isExecutable(path: string): boolean {
  try {
    const { isFile, mode } = Deno.statSync(path);
    return isFile && ((mode ?? 0) & 0o111) !== 0;
  } catch {
    return false;
  }
}

/** The path of a program, found the way a shell would find it. */
export function which(program: string): string | undefined {
  const directories = (env("PATH") ?? "").split(":").filter(Boolean);
  return (program.includes("/") ? [program] : directories.map((dir) => join(dir, program))).find(isExecutable);
}

/** A folder for what may be lost without harm. It may not exist yet. */
export function cacheDir(name: string): string | undefined {
  const home = env("HOME");
  const base = env("XDG_CACHE_HOME") ?? (home && join(home, ".cache"));
  return base && join(base, "dbuild", name);
}
