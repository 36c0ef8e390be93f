// Tests whose apps listen on the host itself take turns. A test takes all of its ports before any CPU slot, and in one
// order, so no two can wait for each other.

import { Semaphore } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { openLock } from "../core/locks.ts";
import { log } from "../core/log.ts";
import { pollUncut } from "../core/poll.ts";
import { formatDuration, unique } from "../core/text.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { usesSsh } from "../tools/ssh.ts";

/** This run's own tests have deadlines, but another dbuild may hang or be suspended. */
const LONGEST_WAIT_MS = 30 * 60_000;

const turns = new Map<string, Semaphore>();

/** Waits until no other test uses some ports, named as in `80` and `69/udp`, and keeps them until it is disposed. */
export async function claimPorts(
  engine: Engine,
  { ports, limitMs = LONGEST_WAIT_MS }: { ports: readonly string[]; limitMs?: number },
): Promise<Disposable> {
  const { connection, session: { signal, workspace } } = engine;
  const host = usesSsh(connection) ? new URL(connection.uri).host : "local";
  using claims = new DisposableStack();
  for (const port of unique(ports).sort()) {
    const name = `${host}-${port.replace("/", "-")}`;
    claims.use(await turns.getOrInsertComputed(name, () => new Semaphore(1)).take(signal));
    const lock = claims.use(openLock(workspace, name));
    if (lock.tryLockSync(true)) continue;
    log.info(`waiting for another test to leave port ${port}`);
    const { ok } = await pollUncut(
      () => Promise.resolve({ ok: lock.tryLockSync(true), detail: "" }),
      { deadline: performance.now() + limitMs, signal },
    );
    if (!ok) throw new Failure(`another dbuild has kept port ${port} for ${formatDuration(limitMs)}; stop that run`);
  }
  return claims.move();
}
