import { messageOf } from "../../core/errors.ts";
import { abortable, type Probe, until } from "../../core/poll.ts";

const CONNECT_TIMEOUT_MS = 2000;
// Web servers answer it without doing any work, and most other servers answer with an error.
const NUDGE = new TextEncoder().encode("OPTIONS * HTTP/1.0\r\n\r\n");

/** Something between us and the app, such as podman's port forwarding. It accepts even with nothing behind it. */
export interface Forwarder {
  /** How long it usually takes to hang up when nothing listens. */
  readonly hangUpMs: number;
  /** Asks the far side whether the app listens; undefined when that cannot be found out. */
  isListening?(signal: AbortSignal): Promise<boolean | undefined>;
}

/** Where an app can be reached from this machine. */
export interface Address {
  readonly host: string;
  readonly port: number;
  readonly forwarder?: Forwarder;
}

type Reaction = "data" | "hang-up" | "silence";
type Patience = { ms: number; signal: AbortSignal };

/** An address as a URL writes it. */
export function authority({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** The start of a URL that leads to an address. */
export function baseUrlOf(address: Address, { https }: { https?: boolean }): string {
  return `${https ? "https" : "http"}://${authority(address)}`;
}

/** Opens a connection, or throws why it cannot. */
export async function connect({ host, port }: Address, signal: AbortSignal): Promise<Deno.Conn> {
  const wait = { deadline: performance.now() + CONNECT_TIMEOUT_MS, signal };
  const connection = await until(wait, (limit) => Deno.connect({ hostname: host, port, signal: limit }));
  if (!connection) throw new Error("no answer");
  return connection;
}

function nextEvent(connection: Deno.Conn): Promise<Reaction> {
  return connection.read(new Uint8Array(1)).then((read) => read === null ? "hang-up" : "data", () => "hang-up");
}

async function within(event: Promise<Reaction>, { ms, signal }: Patience): Promise<Reaction> {
  return await until({ deadline: performance.now() + ms, signal }, (limit) => abortable(event, limit)) ?? "silence";
}

async function nudge(address: Address, patience: Patience): Promise<Reaction> {
  using connection = await connect(address, patience.signal);
  await connection.write(NUDGE).catch(() => {});
  return await within(nextEvent(connection), patience);
}

/** Why nothing is known to listen behind a forwarder; undefined when there is evidence that something does. */
async function doubt(address: Address, forwarder: Forwarder, signal: AbortSignal): Promise<string | undefined> {
  const patience = { ms: forwarder.hangUpMs, signal };
  if (await nudge(address, patience) === "data") return undefined;
  using idle = await connect(address, signal);
  const idleEvent = nextEvent(idle);
  const reaction = await within(idleEvent, patience);
  if (reaction === "data") return undefined;
  const isListening = reaction === "silence" && await forwarder.isListening?.(signal);
  if (isListening !== undefined) return isListening ? undefined : "nothing listens behind it";
  // A forwarder hangs up on connections in their order. Only a server that reads hangs up on the later one alone.
  const reads = await nudge(address, patience) !== "silence" && await within(idleEvent, patience) === "silence";
  return reads ? undefined : "nothing behind it answers, and the container has no sockstat or netstat to ask";
}

async function probeTcp(address: Address, signal: AbortSignal): Promise<Probe> {
  const { forwarder } = address;
  try {
    const lack = forwarder ? await doubt(address, forwarder, signal) : (await connect(address, signal)).close();
    return { ok: !lack, detail: `${authority(address)} is ${lack ? `forwarded, but ${lack}` : "open"}` };
  } catch (error) {
    signal.throwIfAborted();
    return { ok: false, detail: `${authority(address)}: ${messageOf(error).toLowerCase()}` };
  }
}

/** Tries each address, and tells the first that is open, or else what was wrong with the first. */
export async function probeAny(
  addresses: readonly Address[],
  signal: AbortSignal,
): Promise<Probe & { address?: Address }> {
  let first: Probe | undefined;
  for (const address of addresses) {
    const probe = await probeTcp(address, signal);
    if (probe.ok) return { ...probe, address };
    first ??= probe;
  }
  return first ?? { ok: false, detail: "the container has no IP address" };
}

/** Whether something may hold an address. Here silence is enough, because the answer only stops a test. */
export async function isTaken(address: Address, signal: AbortSignal): Promise<boolean> {
  try {
    using connection = await connect(address, signal);
    const { forwarder } = address;
    return !forwarder || await within(nextEvent(connection), { ms: forwarder.hangUpMs, signal }) !== "hang-up";
  } catch {
    signal.throwIfAborted();
    return false;
  }
}
