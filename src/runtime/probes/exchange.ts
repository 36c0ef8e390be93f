// Sends bytes to a port, and reads the answer.

import { messageOf } from "../../core/errors.ts";
import { abortable, pollUncut, type Probe, until, type Wait } from "../../core/poll.ts";
import { LARGEST_ANSWER } from "./http.ts";
import { type Address, connect } from "./tcp.ts";

/** What to send, and when to stop reading. */
export interface Exchange {
  readonly send: Uint8Array;
  /** Reading ends once the answer contains all of these. */
  readonly wanted: readonly Buffer[];
  readonly answerMs: number;
  /** For how long a connection is tried. */
  readonly wait: Wait;
}

/** Gathers the pieces of an answer until it has all that is wanted, it ends, it is too large, or the time is up. */
async function gather(
  { send, receive }: { send(): Promise<unknown>; receive(): Promise<Uint8Array | undefined> },
  { wanted, answerMs, wait }: Exchange,
): Promise<Buffer> {
  const answer = Buffer.alloc(LARGEST_ANSWER);
  let size = 0;
  let isSent = false;
  await until({ deadline: performance.now() + answerMs, signal: wait.signal }, async (signal) => {
    await abortable(send(), signal);
    isSent = true;
    let missing = wanted.filter(({ length }) => length > 0);
    while (missing.length > 0 && size < LARGEST_ANSWER) {
      const piece = await abortable(receive(), signal);
      if (!piece) return;
      const searched = size;
      size += Buffer.from(piece).copy(answer, size);
      missing = missing.filter((bytes) => !answer.subarray(Math.max(searched - bytes.length, 0), size).includes(bytes));
    }
  });
  if (!isSent) throw new Error(`the app did not take what was sent within ${answerMs / 1000} s`);
  return answer.subarray(0, size);
}

/** One TCP connection. Nothing has been sent while it is being opened, so even a step that writes may try again. */
export async function exchangeTcp(address: Address, exchange: Exchange): Promise<Buffer> {
  const { send: bytes, wait } = exchange;
  const opened = await pollUncut<Probe & { connection?: Deno.Conn }>(() =>
    connect(address, wait.signal).then(
      (connection) => ({ ok: true, detail: "", connection }),
      (error: unknown) => ({ ok: false, detail: messageOf(error) }),
    ), wait);
  if (!opened.connection) throw new Error(`cannot connect: ${opened.detail}`);
  using connection = opened.connection;
  const buffer = new Uint8Array(64 * 1024);
  return await gather({
    async send() {
      for (let sent = 0; sent < bytes.length;) sent += await connection.write(bytes.subarray(sent));
    },
    receive: () => connection.read(buffer).then((size) => size ? buffer.subarray(0, size) : undefined, () => undefined),
  }, exchange);
}

/** One datagram. The answer may come from another port, as a TFTP server's does. */
export async function exchangeUdp({ host, port }: Address, exchange: Exchange): Promise<Buffer> {
  const [{ createSocket }, { EventEmitter }] = await Promise.all([import("node:dgram"), import("node:events")]);
  const socket = createSocket(host.includes(":") ? "udp6" : "udp4");
  try {
    const messages = EventEmitter.on(socket, "message");
    return await gather({
      send: () =>
        new Promise((resolve, reject) =>
          socket.send(exchange.send, port, host, (error) => error ? reject(error) : resolve(undefined))
        ),
      receive: async () => (await messages.next()).value?.[0],
    }, exchange);
  } finally {
    socket.close();
  }
}
