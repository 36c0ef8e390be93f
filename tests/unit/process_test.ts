import assert from "node:assert/strict";
import { run } from "../../src/core/process.ts";

const UNCHECKED = { sanitizeOps: false, sanitizeResources: false };
// Far longer than one read, and of three-byte characters, so that reads end inside them.
const TEXT = Array.from({ length: 40_000 }, (_, n) => `€${n}€€`).join("");

Deno.test("output that takes many reads arrives whole, as text and as bytes", UNCHECKED, async () => {
  assert.equal((await run(["cat"], { input: TEXT })).stdout, TEXT);
  const chunks = [];
  await run(["cat"], { input: TEXT, onBytes: (bytes) => chunks.push(bytes.slice()) });
  assert.ok(chunks.length > 1);
  assert.equal(await new Blob(chunks).text(), TEXT);
});

Deno.test("a daemon that keeps a program's pipes open neither holds up nor spoils its result", UNCHECKED, async () => {
  const { code, stdout, tail } = await run(["sh", "-c", "sleep 600 & echo $!; printf unfinished >&2; exit 3"]);
  assert.match(stdout, /^[1-9]\d*\n$/);
  // This throws if the run has waited for the daemon's end.
  Deno.kill(Number(stdout));
  assert.deepEqual({ code, tail }, { code: 3, tail: ["unfinished"] });
});
