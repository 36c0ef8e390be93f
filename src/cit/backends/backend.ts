import { Failure } from "../../core/errors.ts";
import type { Finished, Stream } from "../../core/process.ts";
import type { Address } from "../probes/tcp.ts";

const LARGEST_OUTPUT = 8 * 1024 * 1024;

/** The things that can run an app. */
export type BackendName = "podman" | "appjail";

/** How a command ended, and what it printed: stdout, then stderr. */
export interface Outcome {
  readonly code: number;
  readonly output: string;
}

/** Takes text as a program writes it. */
export type TextSink = (text: string, stream: Stream) => void;

/** Whether an app still runs. */
export interface AppState {
  readonly running: boolean;
  /** In words that follow its name: `exited with code 3`. */
  readonly description: string;
}

/** A started app. This is all that the gates know of it. */
export interface App extends AsyncDisposable {
  /** Where its port can be reached. */
  addresses(): Promise<Address[]>;
  exec(argv: readonly string[], options: { signal: AbortSignal; asRoot?: boolean }): Promise<Outcome>;
  state(signal: AbortSignal): Promise<AppState>;
  /** Returns when it may have ended; `state` tells whether it has. */
  waitForEnd(signal: AbortSignal): Promise<void>;
  /** Streams its log from the start, until it ends or the signal aborts. */
  followLog(options: { onText: TextSink; signal: AbortSignal }): Promise<void>;
  lastLines(count: number, signal: AbortSignal): Promise<string[]>;
  processes(signal: AbortSignal): Promise<string[]>;
}

/** Runs one subject. What it holds for longer than one app, such as volumes, goes when it is disposed. */
export interface Backend extends AsyncDisposable {
  /** Starts the app, with more environment variables than the spec's. */
  start(env: Readonly<Record<string, string>>): Promise<App>;
  /** Runs the spec's command to its end. Only podman can. */
  runCommand?(signal: AbortSignal): Promise<Outcome>;
}

/** Gathers what a program prints. */
export async function capture(run: (onText: TextSink) => Promise<Finished>): Promise<Outcome> {
  const text = { stdout: "", stderr: "" };
  const { code } = await run((piece, stream) => {
    text[stream] += piece;
    if (text[stream].length > LARGEST_OUTPUT) throw new Failure("the command printed more than the limit of 8 MiB");
  });
  const separator = text.stderr && /[^\n]$/.test(text.stdout.slice(-1)) ? "\n" : "";
  return { code, output: text.stdout + separator + text.stderr };
}
