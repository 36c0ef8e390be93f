import { isUnattended } from "../ci/detect.ts";
import { Failure } from "../core/errors.ts";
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
  readonly #lines = new Tail(KEPT_LINES);
  readonly #isStreamed: boolean;
  /** If podman's own error is the last line, the failure quotes it. */
  #error?: string;

  constructor(label: string, private readonly prefix: string) {
    // Some CI systems give a job a terminal, and their logs must still hold everything.
    const isWatched = isInteractive && !isUnattended();
    this.#isStreamed = verbosity() === "verbose" || (verbosity() === "normal" && !isWatched);
    if (isWatched && !this.#isStreamed) this.#row = new LiveRow(label);
  }

  add(printed: string): void {
    const unused = UNUSED_ARGUMENTS.exec(printed)?.[1];
    const users = unused?.split(/[ ,]+/).filter((name) => !OUR_ARGUMENTS.includes(name));
    if (users?.length === 0) return;
    const line = users ? printed.replace(`[${unused}]`, () => `[${users.join(" ")}]`) : printed;
    this.#lines.add(line);
    if (this.#isStreamed) return this.#stream(line);
    const [, step, instruction] = /^((?:\[\d+\/\d+\] )?STEP \d+\/\d+): (.*)/.exec(line) ?? [];
    if (users) log.warn(line);
    if (!step) return;
    this.#row?.show(step.toLowerCase());
    this.#row?.note(instruction!);
  }

  #stream(line: string): void {
    if (this.#error) log.relay(this.prefix + this.#error);
    this.#error = line.startsWith("Error: ") ? line : undefined;
    if (!this.#error) log.relay(this.prefix + line);
  }

  /** Shows what was held back, so that the log and the returned failure have each line once between them. */
  reveal(failure: Failure): Failure {
    const { lines } = this.#lines;
    if (this.#isStreamed) {
      const logged = failure.details.filter((line) => line !== this.#error && lines.includes(line));
      return new Failure(failure.message, { details: failure.details, logged });
    }
    this.#row?.[Symbol.dispose]();
    const quoted = failure.details.filter((line) => lines.includes(line)).length;
    for (const line of lines.slice(0, lines.length - quoted)) log.relay(this.prefix + line);
    return failure;
  }

  [Symbol.dispose](): void {
    this.#row?.[Symbol.dispose]();
  }
}
