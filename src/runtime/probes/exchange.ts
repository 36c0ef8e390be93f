// Sends bytes to a port, and reads the answer.

import { abortable, until, type Wait } from "../../core/poll.ts";
import { type Address, connect } from "./tcp.ts";

const LARGEST_ANSWER = 2 ** 20;

/** What to send, and when to stop reading. */
export interface Exchange {
  readonly send: Uint8Array;
  /** Whether what has come so far is all that is waited for. */
  isEnough(answer: Buffer): boolean;
  readonly wait: Wait;
}

/** Sends once, and gathers what `receive` gives until that is enough, it ends, or the time is up. */
async function gather(receive: () => Promise<Uint8Array | undefined>, { isEnough, wait }: Exchange): Promise<Buffer> {
  let answer = Buffer.alloc(0);
  await until(wait, async (signal) => {
    while (!isEnough(answer) && answer.length < LARGEST_ANSWER) {
      const piece = await abortable(receive(), signal);
      if (!piece) return;
      answer = Buffer.concat([answer, piece]);
    }
  });
  return answer;
}

/** One TCP connection. */
export async function exchangeTcp(address: Address, exchange: Exchange): Promise<Buffer> {
  using connection = await connect(address, exchange.wait.signal);
  for (let sent = 0; sent < exchange.send.length;) sent += await connection.write(exchange.send.subarray(sent));
  const buffer = new Uint8Array(16 * 1024);
  const receive = (): Promise<Uint8Array | undefined> =>
    connection.read(buffer).then((length) => length === null ? undefined : buffer.subarray(0, length), () => undefined);
  return await gather(receive, exchange);
}

/** One datagram. The answer may come from another port, as a TFTP server's does. */
export async function exchangeUdp({ host, port }: Address, exchange: Exchange): Promise<Buffer> {
  const [{ createSocket }, { EventEmitter }] = await Promise.all([import("node:dgram"), import("node:events")]);
  const socket = createSocket(host.includes(":") ? "udp6" : "udp4");
  try {
    const messages = EventEmitter.on(socket, "message");
    await new Promise((resolve, reject) =>
      socket.send(exchange.send, port, host, (error) => error ? reject(error) : resolve(undefined))
    );
    return await gather(async () => (await messages.next()).value?.[0], exchange);
  } finally {
    socket.close();
  }
}
