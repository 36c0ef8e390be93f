// The four functions of node:path that dbuild needs. Importing any Node module adds a quarter to Deno's start-up.

/** Joins parts, and resolves `.` and `..` in the result. A final slash is dropped. */
export function join(...parts: readonly string[]): string {
  const path = parts.filter(Boolean).join("/");
  const isAbsolute = path.startsWith("/");
  const steps: string[] = [];
  for (const step of path.split("/")) {
    if (step === "" || step === ".") continue;
    if (step !== "..") steps.push(step);
    else if (steps.length > 0 && steps.at(-1) !== "..") steps.pop();
    else if (!isAbsolute) steps.push(step);
  }
  return (isAbsolute ? "/" : "") + steps.join("/") || ".";
}

/** An absolute path: the parts from the last absolute one on, or all of them under the working folder. */
export function resolve(...parts: readonly string[]): string {
  const start = parts.findLastIndex((part) => part.startsWith("/"));
  return start < 0 ? join(Deno.cwd(), ...parts) : join(...parts.slice(start));
}

/** The last step of a path. */
export function basename(path: string): string {
  return path.split("/").findLast(Boolean) ?? "";
}

/** The folder that holds the last step of a path. */
export function dirname(path: string): string {
  return path.replace(/\/*[^/]*\/*$/, "") || (path.startsWith("/") ? "/" : ".");
}
