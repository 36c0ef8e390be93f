import type { Stream } from "../core/process.ts";
import { maskSecrets } from "../core/secrets.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Address } from "./probes/tcp.ts";
import type { Launch } from "./spec.ts";
import { CertainFailure } from "./stall.ts";

/** The most that a command may print. */
export const LARGEST_OUTPUT = 8 * 1024 * 1024;

/** The things that can run an app. */
export type BackendName = "podman" | "appjail";

/** How a command ended, and what it printed: stdout, then stderr. */
export interface CommandResult {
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

/** One container or jail of an app. */
export interface AppContainer extends Pick<App, "exec" | "lastLines"> {
  /** Its name in a stack. */
  readonly name?: string;
  /** The program that it was started with. */
  readonly program?: string;
}

/** The program that an image starts. */
export function programOf(image?: Image): string | undefined {
  return image?.settings.Entrypoint?.[0] ?? image?.settings.Cmd?.[0];
}

/** What podman, compose and AppJail each provide in their own way, apart from addresses. */
export type AppCore = Omit<App, "addresses" | "udpSocket" | "containers" | "main" | "ownServices">;

/** One of an app's UDP ports. */
export interface UdpSocket {
  /** The container that should have bound it, and its number in there. */
  readonly container: Pick<App, "exec">;
  readonly port: number;
  /** Where it can be reached from this machine. */
  address(): Promise<Address>;
}

/** A volume that a test has created. */
export interface TestVolume {
  /** Its name in podman. */
  readonly name: string;
  readonly target: string;
}

/** A job of a stack that has failed when it ran a second time. */
export interface FailedJob {
  readonly name: string;
  readonly underTest: boolean;
  readonly exitCode: number;
}

/** An app that has been asked to end. */
export interface Stopped {
  /** Set if it did not end cleanly, in words that follow its name. */
  readonly trouble?: string;
  readonly failedJobs?: readonly FailedJob[];
  /** The paths that it has added outside its volumes. */
  addedPaths(): Promise<string[]>;
  /** Starts the same container again. */
  resume(): Promise<App>;
}

/** A started app. This is all that the gates know of it. */
export interface App {
  /** Where one of its TCP ports can be reached. One that the spec does not name may have no address. */
  addresses(port: number): Promise<Address[]>;
  udpSocket(port: number): UdpSocket;
  /** Its long-running containers, in which a supervisor may run. */
  readonly containers: readonly AppContainer[];
  /** In a stack, the container that `exec` enters. */
  readonly main?: Pick<App, "processes">;
  /** In a stack, the services that run the image under test. */
  readonly ownServices?: readonly string[];
  /** Asks it to end as a host would, and waits for that. A jail cannot. */
  stop?(): Promise<Stopped>;
  exec(argv: readonly string[], options: { signal: AbortSignal; asRoot?: boolean }): Promise<CommandResult>;
  state(signal: AbortSignal): Promise<AppState>;
  /** Returns when it may have ended; `state` tells whether it has. */
  waitForEnd(signal: AbortSignal): Promise<void>;
  /** Streams its log from the start, until it ends or the signal aborts. */
  followLog(options: { onText: TextSink; signal: AbortSignal }): Promise<void>;
  lastLines(count: number, signal: AbortSignal): Promise<string[]>;
  processes(signal: AbortSignal): Promise<string[]>;
}

/** Runs one app at a time, on volumes that last until it is disposed. */
export interface Backend extends AsyncDisposable {
  /** Starts an app in place of the one before. */
  start(launch: Launch): Promise<App>;
  /** The volumes that it has created, and that the app can write to. */
  readonly volumes: readonly TestVolume[];
  /** Removes the app, so that its ports are free. The volumes stay. */
  removeApp(): Promise<void>;
  /** Leaves the containers of the latest start, and their volumes, in place. Returns their names. A jail cannot be kept. */
  keep?(): readonly string[];
  /** Runs the spec's command to its end. Only podman can. */
  runCommand?(launch: Launch, signal: AbortSignal): Promise<CommandResult>;
}

/** How a command ended, with each of its streams. */
export type Printed = Readonly<Record<Stream, string> & { code: number }>;

/** Makes a sink that adds to `text`, and throws when a command has printed too much. */
export function limitedSink(text: Record<Stream, string> = { stdout: "", stderr: "" }): TextSink {
  return (piece, stream) => {
    text[stream] += piece;
    if (text[stream].length > LARGEST_OUTPUT) {
      throw new CertainFailure("the command printed more than the limit of 8 MiB");
    }
  };
}

/** Gathers what a program prints. */
export async function capture(run: (onText: TextSink) => Promise<{ code: number }>): Promise<Printed> {
  const text = { stdout: "", stderr: "" };
  const { code } = await run(limitedSink(text));
  return { code, ...text };
}

/** Joins a command's streams. */
export function joined({ code, stdout, stderr }: Printed): CommandResult {
  return { code, output: stdout + (stderr && /[^\n]$/.test(stdout.slice(-1)) ? "\n" : "") + stderr };
}

/** The end of a command's output, for a failure's details. */
export function lastLines(output: string, count = 10): string[] {
  const lines = maskSecrets(output).trimEnd().split(/\r\n|\r|\n/).filter(Boolean);
  return lines.slice(-count).map((line) => line.slice(0, 500));
}
