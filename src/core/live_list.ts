import { log } from "./log.ts";
import { isInteractive, paint, writeStderr } from "./terminal.ts";
import { formatDuration } from "./text.ts";

const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;

const rows = new Set<LiveRow>();
let timer: ReturnType<typeof setInterval> | undefined;

function draw(): void {
  const frame = SPINNER[Math.floor(performance.now() / FRAME_MS) % SPINNER.length] ?? "";
  const width = Math.max(0, ...[...rows].map((row) => row.label.length));
  writeStderr("", [...rows].map((row) => `${paint("blue", frame)} ${row.label.padEnd(width)}  ${row.status}`));
}

/** One piece of running work: a line that updates itself on a terminal, and plain lines elsewhere. */
export class LiveRow implements Disposable {
  readonly #started = performance.now();
  #activity = "starting";

  constructor(readonly label: string) {
    if (!isInteractive) return;
    rows.add(this);
    timer ??= setInterval(draw, FRAME_MS);
  }

  get status(): string {
    return `${this.#activity.padEnd(10)} ${paint("dim", formatDuration(performance.now() - this.#started))}`;
  }

  show(activity: string): void {
    this.#activity = activity;
    if (!isInteractive) log.info(`${this.label} ${activity}`);
  }

  [Symbol.dispose](): void {
    if (!rows.delete(this)) return;
    draw();
    if (rows.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }
}
