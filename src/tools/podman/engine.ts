import { type Arch, HOST_ARCH } from "../../core/arch.ts";
import type { Privilege } from "../../core/child.ts";
import { Failure } from "../../core/errors.ts";
import { type Finished, run, type RunOptions, ToolFailure } from "../../core/process.ts";
import type { Session } from "../../core/session.ts";
import { isRoot, secondsIn, which } from "../../core/system.ts";
import { isFreeBsd } from "../uname.ts";
import { adviceFor } from "./advice.ts";

// Generous, because the vfs driver copies a whole image to create a container.
const DEFAULT_TIMEOUT_S = 600;

/** The label that names the run which created a container, volume or network. */
export const OWNER_LABEL = "io.daemonless.dbuild.owner";

/** Where a remote podman service listens. */
export interface Connection {
  readonly name: string;
  readonly uri: string;
  readonly identity?: string;
}

/** One podman, local or remote, and how to talk to it. Stages get it as a value. */
export interface Engine {
  /** `local`, or the name of the connection. */
  readonly name: string;
  readonly session: Session;
  readonly privilege: Privilege;
  readonly connection?: Connection;
  readonly arch: Arch;
  /** The OCI name of its system: `freebsd` or `linux`. */
  readonly os: string;
  readonly hostname: string;
  readonly cpus: number;
  readonly rootless: boolean;
}

/** How this user becomes root where podman needs it: FreeBSD has no rootless mode. */
async function containerPrivilege(): Promise<Privilege> {
  if (isRoot() || !await isFreeBsd()) return [];
  const helper = ["doas", "sudo"].find(which);
  if (!helper) throw new Failure("podman needs root on FreeBSD; run dbuild as root, or install doas or sudo");
  return [helper];
}

/** This machine's podman as this user, which is enough to read its connections and farms. */
export function clientEngine(session: Session): Engine {
  return {
    name: "local",
    session,
    privilege: [],
    arch: HOST_ARCH,
    os: Deno.build.os,
    hostname: Deno.hostname(),
    cpus: navigator.hardwareConcurrency,
    rootless: !isRoot(),
  };
}

/** The podman of this machine, with the privilege that containers need here. */
export async function localEngine(session: Session): Promise<Engine> {
  const privilege = await containerPrivilege();
  return { ...clientEngine(session), privilege, rootless: !isRoot() && privilege.length === 0 };
}

/** Whether an engine's host is FreeBSD. */
export async function runsOnFreeBsd({ connection, os }: Engine): Promise<boolean> {
  return connection ? os === "freebsd" : await isFreeBsd();
}

function answerTimeoutMs(): number {
  return secondsIn("DBUILD_PODMAN_TIMEOUT", DEFAULT_TIMEOUT_S) * 1000;
}

/** The options under which podman, or a program that calls it, reaches this engine and no other. */
export function engineOptions({ session, privilege, connection }: Engine): RunOptions {
  return {
    signal: session.signal,
    privilege,
    timeoutMs: answerTimeoutMs(),
    env: { CONTAINER_HOST: connection?.uri, CONTAINER_SSHKEY: connection?.identity, CONTAINER_CONNECTION: undefined },
  };
}

/** For a command that may rightly take any time. */
export const UNLIMITED: RunOptions = { timeoutMs: undefined };

/** For a command that creates something: stopping it half-way would leave what no name finds. */
export const CREATING: RunOptions = { graceMs: 3000 };

/** For a command that removes something, which must also run after an abort. */
export function removing(): RunOptions {
  return { signal: undefined, timeoutMs: Math.min(answerTimeoutMs(), 60_000) };
}

/** Runs podman. Any exit code is a result. */
export function podman(engine: Engine, args: readonly string[], options: RunOptions = {}): Promise<Finished> {
  return run(["podman", ...args], { ...engineOptions(engine), ...options });
}

/** The stdout of a podman command that succeeded. A failure comes with the remedy, where one is known. */
export function podmanOutput(action: string, finished: Finished): string {
  if (finished.code !== 0) throw new ToolFailure(action, finished, adviceFor(finished.tail));
  return finished.stdout;
}

/** The same, read as a JSON list. For an empty one, podman may also print `null` or nothing. */
export function podmanList<T>(action: string, finished: Finished): T[] {
  return JSON.parse(podmanOutput(action, finished).trim() || "[]") ?? [];
}

/** Repeats a flag for each value. The `=` form keeps a value that starts with a dash from reading as a flag. */
export function repeatFlag(flag: string, values: Iterable<string>): string[] {
  return [...values].map((value) => `${flag}=${value}`);
}

/** Repeats a flag for each `name=value` of a map. */
export function pairFlags(flag: string, pairs: Readonly<Record<string, string>>): string[] {
  return repeatFlag(flag, Object.entries(pairs).map(([name, value]) => `${name}=${value}`));
}

/** The flag that labels a new object with this run as its owner. */
export function ownerFlag(engine: Engine): string {
  return `--label=${OWNER_LABEL}=${engine.session.workspace.owner}`;
}
