import { messageOf } from "../../core/errors.ts";
import { abortable, type Probe, until } from "../../core/poll.ts";

const CONNECT_TIMEOUT_MS = 2000;

/** Where an app can be reached from this machine. */
export interface Address {
  readonly host: string;
  readonly port: number;
  /**
   * Set when a forwarder stands in between. It accepts even with nothing behind it, and then hangs up;
   * so a connection counts only if it brings data or stays open for this long.
   */
  readonly holdMs?: number;
}

/** An address as a URL writes it. */
export function authority({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

/** Tries one TCP connection. */
async function probeTcp(address: Address, signal: AbortSignal): Promise<Probe> {
  const within = (ms: number): { deadline: number; signal: AbortSignal } => ({
    deadline: performance.now() + ms,
    signal,
  });
  try {
    using connection = await until(
      within(CONNECT_TIMEOUT_MS),
      (limit) => Deno.connect({ hostname: address.host, port: address.port, signal: limit }),
    );
    if (!connection) return { ok: false, detail: `${authority(address)} did not answer` };
    const read = address.holdMs &&
      await until(within(address.holdMs), (limit) => abortable(connection.read(new Uint8Array(1)), limit));
    if (read === null) {
      return { ok: false, detail: `${authority(address)} is forwarded, but nothing listens behind it` };
    }
    return { ok: true, detail: `${authority(address)} is open` };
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
