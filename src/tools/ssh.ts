import { spawn } from "../core/child.ts";
import { inBackground } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { until } from "../core/poll.ts";
import type { Connection } from "./podman/engine.ts";

const CONNECT_TIMEOUT_MS = 30_000;

function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Whether a connection goes through SSH. */
export function usesSsh(connection?: Connection): connection is Connection & { uri: `ssh:${string}` } {
  return connection?.uri.startsWith("ssh:") ?? false;
}

/** The arguments of ssh that log in to a connection's host. The command follows them. */
export function sshArguments({ uri, identity }: Connection): string[] {
  const url = new URL(uri);
  return [
    // A shared master connection would keep a forwarding after we are gone.
    ...["BatchMode=yes", "ControlPath=none", "LogLevel=ERROR"].flatMap((option) => ["-o", option]),
    // podman has connected already, and like podman we refuse a host whose key has changed.
    ...["-o", "StrictHostKeyChecking=accept-new"],
    ...(identity ? ["-i", identity] : []),
    ...(url.port ? ["-p", url.port] : []),
    ...(url.username ? ["-l", decodeURIComponent(url.username)] : []),
    "--",
    url.hostname.replace(/^\[|\]$/g, ""),
  ];
}

/** Opens a port on this machine's loopback that leads to an address as the host of an `ssh://` connection sees it. */
export async function openTunnel(
  connection: Connection,
  to: { host: string; port: number; signal: AbortSignal },
): Promise<AsyncDisposable & { port: number }> {
  const port = freePort();
  const child = spawn([
    "ssh",
    ...["-o", "ExitOnForwardFailure=yes", "-L", `127.0.0.1:${port}:${to.host}:${to.port}`],
    ...sshArguments(connection),
    // The echo says that the tunnel stands. The cat ends it when our pipe closes, even if we are killed.
    "echo; exec cat",
  ], { stdin: true });
  const complaints = inBackground(new Response(child.process.stderr).text());
  const stdout = child.process.stdout.getReader();
  const close = async (): Promise<void> => {
    await child.stop();
    await Promise.allSettled([child.process.stdin.close(), stdout.cancel()]);
  };

  const wait = { deadline: performance.now() + CONNECT_TIMEOUT_MS, signal: to.signal };
  const opened = await until(wait, async (signal) => {
    signal.addEventListener("abort", close);
    return !(await stdout.read()).done;
  });
  if (opened) return { port, [Symbol.asyncDispose]: close };
  await close();
  to.signal.throwIfAborted();
  const details = (await complaints).trim().split(/\r?\n/);
  throw new Failure(`cannot open an SSH tunnel to ${connection.name}:`, { details });
}
