import { resolve } from "node:path";

let executable: string | undefined;

/** Puts back the variables that the launcher changed to start Deno, so that children get the user's own. */
export function restoreEnvironment(): void {
  const take = (name: string): string | undefined => {
    const value = Deno.env.get(name);
    Deno.env.delete(name);
    return value;
  };
  for (const name of take("DBUILD_LAUNCHER_CHANGED")?.split(" ") ?? []) {
    const saved = take(`DBUILD_LAUNCHER_SAVED_${name}`);
    if (saved === undefined) Deno.env.delete(name);
    else Deno.env.set(name, saved);
  }
  const launcher = take("DBUILD_LAUNCHER");
  if (launcher) executable = resolve(launcher);
  else if (Deno.build.standalone) executable = Deno.execPath();
}

/** The one file that this program was started as; undefined when it runs from its source. */
export function executablePath(): string | undefined {
  return executable;
}

/** Where releases can be downloaded, if `scripts/compile` was told. */
export function recordedUrl(): string | undefined {
  return (globalThis as { DBUILD_URL?: string }).DBUILD_URL;
}
