import { log, scopePrefix, verbosity } from "./log.ts";
import { maskSecrets } from "./secrets.ts";
import { isInteractive, paint, terminalSize, writeStderr } from "./terminal.ts";
import { formatDuration, withoutControls } from "./text.ts";

const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;

const rows = new Set<LiveRow>();
let timer: ReturnType<typeof setInterval> | undefined;

function draw(): void {
  const frame = SPINNER[Math.floor(performance.now() / FRAME_MS) % SPINNER.length] ?? "";
  const { rows: height, columns } = terminalSize();
  const width = Math.max(0, ...[...rows].map((row) => row.label.length));
  // Lines that scroll off the screen could not be erased.
  const shown = [...rows].slice(0, Math.max(1, height - 2));
  const lines = shown.map((row) => {
    const head = `${row.label.padEnd(width)}  ${row.status}`.slice(0, columns - 3);
    const note = `  ${row.lastNote}`.slice(0, Math.max(0, columns - 3 - head.length));
    return `${paint("blue", frame)} ${head}${paint("dim", note)}`;
  });
  writeStderr("", lines);
}

/** One piece of running work: a line that updates itself on a terminal, and plain lines elsewhere. */
export class LiveRow implements Disposable {
  readonly label: string;
  #started = performance.now();
  #limit = "";
  #activity = "starting";
  #note = "";

  constructor(private readonly name: string) {
    this.label = scopePrefix() + name;
    if (!isInteractive || verbosity() === "quiet") return;
    rows.add(this);
    timer ??= setInterval(draw, FRAME_MS);
  }

  get status(): string {
    return `${this.#activity.padEnd(10)} ${formatDuration(performance.now() - this.#started)}${this.#limit}`;
  }

  get lastNote(): string {
    return withoutControls(maskSecrets(this.#note));
  }

  show(activity: string): void {
    this.#activity = activity;
    if (!isInteractive) log.info(`${this.name} ${activity}`);
  }

  /** Shows a line of the work's own output beside it. */
  note(line: string): void {
    if (line.trim()) this.#note = line;
  }

  /** Starts the clock anew, and shows the seconds after which the work is given up. */
  countTo(seconds: number): void {
    [this.#started, this.#limit] = [performance.now(), ` of ${seconds} s`];
  }

  [Symbol.dispose](): void {
    if (!rows.delete(this)) return;
    draw();
    if (rows.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }
}
