import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Semaphore } from "../../src/core/concurrency.ts";
import { claimPorts } from "../../src/runtime/host_ports.ts";
import { testFake } from "../support/fake_app.ts";

const cache = Deno.makeTempDirSync();
Deno.env.set("XDG_CACHE_HOME", cache);
const engineWith = (signal = new AbortController().signal) => ({ session: { signal, workspace: { dir: cache } } });
const test = (name, body) => Deno.test({ name, sanitizeOps: false, sanitizeResources: false }, body);

const subjects = fc.array(
  fc.record({
    ports: fc.option(fc.shuffledSubarray(["80", "443", "53/udp"], { minLength: 1 }), { nil: undefined, freq: 3 }),
    settle: fc.constantFrom(0, 0.01, 0.03),
    diesAt: fc.constantFrom(0, 0, 1, 2, 4),
    isPublished: fc.boolean(),
  }),
  { minLength: 2, maxLength: 5 },
);

test("any mix of ports, slots, settling and failures ends, and no two apps have a port at once", async () => {
  await fc.assert(
    fc.asyncProperty(subjects, fc.integer({ min: 1, max: 3 }), async (all, size) => {
      const slots = new Semaphore(size);
      const inUse = new Set();
      const clashes = [];
      await Promise.all(all.map(async ({ ports, settle, diesAt, isPublished }) => {
        using _ = ports && await claimPorts(engineWith(), { ports });
        const events = Object.assign([], {
          push(event) {
            for (const port of ports ?? []) {
              if (event !== "end" && inUse.has(port)) clashes.push(port);
              inUse[event === "end" ? "delete" : "add"](port);
            }
          },
        });
        let starts = 0;
        const image = { settings: { Env: ["PUID=1000"] }, start: () => ++starts === diesAt ? 1 : undefined };
        await testFake(image, {
          cit: { port: 8080, settle },
          published: isPublished && image,
          slots,
          events,
          takesTurns: !!ports,
        });
      }));
      assert.deepEqual(clashes, []);
      // Every slot is back, and no more than that.
      await Promise.all(Array.from({ length: size }, () => slots.take()));
      await assert.rejects(slots.take(AbortSignal.timeout(1)));
    }),
    // The time-out only turns a deadlock into a failure.
    { seed: 37, numRuns: 25, timeout: 30_000, endOnFailure: true },
  );
});

test("a wait for a port ends when the run is stopped, or when another process keeps the port for too long", async () => {
  using _ = await claimPorts(engineWith(), { ports: ["8080"] });
  await assert.rejects(claimPorts(engineWith(AbortSignal.timeout(10)), { ports: ["81", "8080"] }), {
    name: "TimeoutError",
  });

  using lock = Deno.openSync(`${cache}/dbuild/locks/local-82`, { create: true, write: true });
  lock.lockSync(true);
  await assert.rejects(
    claimPorts(engineWith(), { ports: ["81", "82"], limitMs: 10 }),
    /another dbuild has kept port 82/,
  );
  (await claimPorts(engineWith(AbortSignal.timeout(30_000)), { ports: ["81"] }))[Symbol.dispose]();
});
