import { isUnattended } from "../ci/detect.ts";
import type { Failure } from "../core/errors.ts";
import { Tail } from "../core/lines.ts";
import { LiveRow } from "../core/live_list.ts";
import { log, verbosity } from "../core/log.ts";
import { isInteractive } from "../core/terminal.ts";

const KEPT_LINES = 20_000;
const UNUSED_ARGUMENTS = /one or more build args were not consumed: \[([^\]]*)\]/i;
/** dbuild passes these to every build, whether or not its Containerfile wants them. */
const OUR_ARGUMENTS = ["FREEBSD_ARCH", "PKG_NAME", "PKG_CACHE_URL"];

/** Shows a build's output: all of it in a log, and on a terminal only its current step, unless it fails. */
export class BuildProgress implements Disposable {
  readonly #row?: LiveRow;
  readonly #withheld?: Tail;

  constructor(label: string, private readonly prefix: string) {
    // Some CI systems give a job a terminal, and their logs must still hold everything.
    const isWatched = isInteractive && !isUnattended();
    if (verbosity() === "verbose" || (verbosity() === "normal" && !isWatched)) return;
    this.#withheld = new Tail(KEPT_LINES);
    if (isWatched) this.#row = new LiveRow(label);
  }

  add(printed: string): void {
    const unused = UNUSED_ARGUMENTS.exec(printed)?.[1];
    const users = unused?.split(/[ ,]+/).filter((name) => !OUR_ARGUMENTS.includes(name));
    if (users?.length === 0) return;
    const line = users ? printed.replace(`[${unused}]`, () => `[${users.join(" ")}]`) : printed;
    if (!this.#withheld) return log.relay(this.prefix + line);
    this.#withheld.add(line);
    const [, step, instruction] = /^((?:\[\d+\/\d+\] )?STEP \d+\/\d+): (.*)/.exec(line) ?? [];
    if (users) log.warn(line);
    if (!step) return;
    this.#row?.show(step.toLowerCase());
    this.#row?.note(instruction!);
  }

  /** Shows what was held back, unless the failure quotes all of it. Returns the failure, without the lines that are shown. */
  reveal(failure: Failure): Failure {
    const lines = this.#withheld?.lines ?? [];
    if (lines.every((line) => failure.details.includes(line))) return failure;
    this.#row?.[Symbol.dispose]();
    for (const line of lines) log.relay(this.prefix + line);
    return failure;
  }

  [Symbol.dispose](): void {
    this.#row?.[Symbol.dispose]();
  }
}
