const FIRST_PAUSE_MS = 20;
/** Most waits end this soon, and no probe is held back in that time. */
const PROMPT_MS = 1000;
const LONGEST_PAUSE_MS = { quickProbe: 250, slowProbe: 1000 };
// Timers overflow beyond this and would fire at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Waits for `ms`, or rejects with the signal's reason. */
export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const onAbort = (): void => {
      clearTimeout(timer);
      reject(signal.reason);
    };
    const timer = setTimeout(() => {
      signal.removeEventListener("abort", onAbort);
      resolve();
    }, Math.min(Math.max(ms, 0), LONGEST_TIMER_MS));
    signal.addEventListener("abort", onAbort, { once: true });
  });
}

/** Settles like `promise`, or rejects as soon as the signal aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort, { once: true });
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

/** The bounds of a wait. `deadline` is on the clock of `performance.now()`. */
export interface Wait {
  readonly deadline: number;
  readonly signal: AbortSignal;
}

/** Runs `work` with a signal that also aborts at the deadline, in which case the result is undefined. */
export async function until<T>(wait: Wait, work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  wait.signal.throwIfAborted();
  const limit = new AbortController();
  const expired = new Error("timed out");
  const forward = (): void => limit.abort(wait.signal.reason);
  const delay = Math.min(Math.max(wait.deadline - performance.now(), 0), LONGEST_TIMER_MS);
  const timer = setTimeout(() => limit.abort(expired), delay);
  wait.signal.addEventListener("abort", forward);
  try {
    return await work(limit.signal);
  } catch (error) {
    wait.signal.throwIfAborted();
    if (limit.signal.reason === expired) return undefined;
    throw error;
  } finally {
    clearTimeout(timer);
    wait.signal.removeEventListener("abort", forward);
  }
}

/** What one try found. */
export interface Probe {
  readonly ok: boolean;
  readonly detail: string;
}

/** How long to pause after a try, in milliseconds. `took` is the time of that try, and `left` that until the deadline. */
export function pauseAfter(
  { tries, took, waited, left }: Record<"tries" | "took" | "waited" | "left", number>,
): number {
  const usual = Math.min(FIRST_PAUSE_MS * 1.3 ** (tries - 1), LONGEST_PAUSE_MS.quickProbe);
  // A probe that starts podman takes CPU from the app. It may add a quarter to the wait, and leaves time for a last try.
  return Math.max(usual, Math.min(took * 6, (waited - PROMPT_MS) / 4, left - took * 2, LONGEST_PAUSE_MS.slowProbe));
}

/** The one polling loop: tries until a probe is ok or the deadline passes, and returns the last finished probe. */
export async function poll<P extends Probe>(
  probe: (signal: AbortSignal) => Promise<P>,
  wait: Wait,
): Promise<Probe & Partial<P>> {
  let last: Probe = { ok: false, detail: "no answer" };
  await until(wait, async (signal) => {
    const started = performance.now();
    for (let tries = 1;; tries++) {
      const before = performance.now();
      last = await probe(signal);
      if (last.ok) return;
      const now = performance.now();
      await sleep(pauseAfter({ tries, took: now - before, waited: now - started, left: wait.deadline - now }), signal);
    }
  });
  return last as Probe & Partial<P>;
}

/** The same, except that a try which has begun is never cut short. The last one begins after the deadline. */
export async function pollUncut<P extends Probe>(probe: () => Promise<P>, { deadline, signal }: Wait): Promise<P> {
  let last: P;
  await poll(async () => {
    const isLast = performance.now() > deadline;
    last = await probe();
    return { ...last, ok: last.ok || isLast };
  }, { deadline: Infinity, signal });
  return last!;
}
