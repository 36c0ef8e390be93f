import { log } from "../core/log.ts";
import { type Finished, run, stdoutOf } from "../core/process.ts";

/** FreeBSD's package manager, which never stops to ask. */
export class Pkg {
  constructor(private readonly signal: AbortSignal) {}

  #run(args: readonly string[], onLine?: (line: string) => void): Promise<Finished> {
    // The first also lets a fresh system bootstrap pkg itself.
    return run(["pkg", ...args], {
      signal: this.signal,
      onLine,
      env: { ASSUME_ALWAYS_YES: "yes", IGNORE_OSVERSION: "yes" },
    });
  }

  /** Fetches the catalogues anew. */
  async update(): Promise<void> {
    stdoutOf("update pkg's catalogue", await this.#run(["update", "-f"], log.relay));
  }

  /** Whether a package of this name or origin is installed. */
  async has(name: string): Promise<boolean> {
    return (await this.#run(["info", "-e", name])).code === 0;
  }

  /** The version that is installed, or the one that the repository offers. */
  async version(name: string, where: "installed" | "offered"): Promise<string | undefined> {
    const { code, stdout } = await this.#run([where === "installed" ? "query" : "rquery", "%v", name]);
    return code === 0 && stdout.trim().split("\n").at(-1) || undefined;
  }

  /** Installs packages, or upgrades those that are there. */
  async install(names: readonly string[]): Promise<void> {
    stdoutOf(`install ${names.join(", ")}`, await this.#run(["install", "-y", ...names], log.relay));
  }

  /** Downloads a package file and installs it over whichever version is there. */
  async installFrom(url: string, file: string): Promise<void> {
    stdoutOf(`download ${url}`, await run(["fetch", "-qo", file, url], { signal: this.signal }));
    stdoutOf(`install ${url}`, await this.#run(["install", "-fy", file], log.relay));
  }
}
