import type { Address } from "../../runtime/probes/tcp.ts";

async function relay(client: Deno.Conn, { host, port }: Address): Promise<void> {
  using near = client;
  using far = await Deno.connect({ hostname: host, port });
  await Promise.race([near.readable.pipeTo(far.writable), far.readable.pipeTo(near.writable)]);
}

/** Offers an address on this machine's loopback, which browsers treat as a secure context even over plain HTTP. */
export function viaLoopback(address: Address): Address & Disposable {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  (async () => {
    // A broken connection is the browser's to report.
    for await (const client of listener) relay(client, address).catch(() => {});
  })().catch(() => {});
  return { host: "127.0.0.1", port: listener.addr.port, [Symbol.dispose]: () => listener.close() };
}
