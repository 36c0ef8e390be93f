import { spawn, type SpawnOptions } from "./child.ts";
import { inBackground } from "./concurrency.ts";
import { Failure } from "./errors.ts";
import { LineSplitter, Tail } from "./lines.ts";
import { formatDuration } from "./text.ts";

const TAIL_LINES = 20;
const READ_BYTES = 64 * 1024;
const CAPTURE_LIMIT = 64 * 1024 * 1024;
// A daemon that the program left behind can hold its pipes open for ever.
const DRAIN_MS = 1000;

/** One of a program's two outputs. */
export type Stream = "stdout" | "stderr";

/** How to run a program to its end. */
export interface RunOptions extends Omit<SpawnOptions, "stdin" | "attached"> {
  /** Stops the program. Left out only by clean-up, which must run after an abort. */
  readonly signal?: AbortSignal;
  /** How long the program may go on after the abort, so that it does not leave something half made. */
  readonly graceMs?: number;
  readonly timeoutMs?: number;
  readonly onStart?: (pid: number) => void;
  /** The text of its stdin. */
  readonly input?: string;
  /** Takes the lines of both streams, secrets masked, in place of capturing stdout. */
  readonly onLine?: (line: string) => void;
  /** Takes the raw text of both streams as it comes, in place of capturing stdout. */
  readonly onText?: (text: string, stream: Stream) => void;
  /** Takes the bytes of stdout, in place of capturing them. They are valid only during the call. */
  readonly onBytes?: (bytes: Uint8Array) => void;
}

/** How a program ended. */
export interface Finished {
  readonly code: number;
  readonly stdout: string;
  /** The last lines of stderr, or of both streams with `onLine`. */
  readonly tail: readonly string[];
  /** Whether it was stopped because it moved no data. */
  readonly isStalled?: boolean;
}

/** A program that exited with an error. */
export class ToolFailure extends Failure {
  constructor(action: string, { code, tail }: Finished, advice: readonly string[] = []) {
    super(`cannot ${action} (exit code ${code})${tail.length > 0 ? ":" : ""}`, { details: [...tail, ...advice] });
  }
}

function textSink(
  stream: Stream,
  options: RunOptions,
  result: { stdout: string; tail: Tail },
): (text?: string) => void {
  const { onLine, onText } = options;
  if (onText) return (text) => text ? onText(text, stream) : undefined;
  if (stream === "stdout" && !onLine) {
    return (text = "") => {
      if (result.stdout.length < CAPTURE_LIMIT) result.stdout += text;
    };
  }
  const splitter = new LineSplitter((line) => {
    result.tail.add(line);
    onLine?.(line);
  });
  return (text) => text === undefined ? splitter.end() : splitter.write(text);
}

/** Runs a program to its end, draining both streams. Any exit code is a result; an abort or a time-out throws. */
export async function run(argv: readonly string[], options: RunOptions = {}): Promise<Finished> {
  const { signal, timeoutMs, graceMs = 0, input } = options;
  signal?.throwIfAborted();
  const child = spawn(argv, { ...options, stdin: input !== undefined });
  options.onStart?.(child.process.pid);
  // A program that stops reading says why by its exit code.
  if (input !== undefined) inBackground(new Blob([input]).stream().pipeTo(child.process.stdin));
  const result = { stdout: "", tail: new Tail(TAIL_LINES) };
  const timers: ReturnType<typeof setTimeout>[] = [];
  let failure: unknown;
  const fail = (error: unknown): void => {
    failure ??= error;
    child.stop();
  };
  const onAbort = (): void => void timers.push(setTimeout(child.stop, graceMs));
  signal?.addEventListener("abort", onAbort);
  if (timeoutMs !== undefined) {
    const message = `${argv.slice(0, 2).join(" ")} gave no answer in ${formatDuration(timeoutMs)} and was stopped`;
    timers.push(setTimeout(() => fail(new Failure(message)), timeoutMs));
  }

  const readers = {
    stdout: child.process.stdout.getReader({ mode: "byob" }),
    stderr: child.process.stderr.getReader({ mode: "byob" }),
  };
  const drain = async (stream: Stream): Promise<void> => {
    const decoder = new TextDecoder();
    const sink = textSink(stream, options, result);
    // One buffer serves every read, because a flood of new ones outruns the garbage collector.
    for (let buffer = new ArrayBuffer(READ_BYTES);;) {
      const { done, value } = await readers[stream].read(new Uint8Array(buffer));
      if (done) break;
      if (stream === "stdout" && options.onBytes) options.onBytes(value);
      else sink(decoder.decode(value, { stream: true }));
      buffer = value.buffer;
    }
    sink();
  };
  const drained = Promise.all([drain("stdout").catch(fail), drain("stderr").catch(fail)]);

  const { code } = await child.process.status;
  timers.push(setTimeout(() => Object.values(readers).forEach((reader) => reader.cancel()), DRAIN_MS));
  await drained;
  timers.forEach((timer) => clearTimeout(timer));
  signal?.removeEventListener("abort", onAbort);
  signal?.throwIfAborted();
  if (failure) throw failure;
  return { code, stdout: result.stdout, tail: result.tail.lines };
}

/** Hands dbuild's own streams to a program, for as long as it takes, and returns its exit code. */
export async function runAttached(argv: readonly string[], { signal, ...options }: RunOptions): Promise<number> {
  signal?.throwIfAborted();
  const child = spawn(argv, { ...options, attached: true });
  signal?.addEventListener("abort", child.stop);
  const { code } = await child.process.status;
  signal?.removeEventListener("abort", child.stop);
  signal?.throwIfAborted();
  return code;
}

/** The stdout of a program that succeeded. Otherwise it throws "cannot `action`" with the program's last words. */
export function stdoutOf(action: string, finished: Finished): string {
  if (finished.code !== 0) throw new ToolFailure(action, finished);
  return finished.stdout;
}
