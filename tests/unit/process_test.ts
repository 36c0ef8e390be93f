import assert from "node:assert/strict";
import { pauseAfter } from "../../src/core/poll.ts";
import { LONGEST_EXCERPT, LONGEST_LINE, Tail } from "../../src/core/lines.ts";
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

Deno.test("a tail is bounded by its lines and by its characters", () => {
  const kept = (size, lines) => {
    const tail = new Tail(size);
    lines.forEach((line) => tail.add(line));
    return tail.lines;
  };
  assert.deepEqual(kept(2, ["a", "", "c"]), ["", "c"]);
  assert.deepEqual(kept(0, ["a"]), []);
  const long = kept(5000, [...Array(1000).fill("x".repeat(LONGEST_LINE)), "end"]);
  assert.deepEqual([long.length, long.at(-1)], [LONGEST_EXCERPT / LONGEST_LINE + 1, "end"]);
});

Deno.test("a slow probe is tried less often in a long wait, and still once more before the deadline", () => {
  for (
    const [tries, took, waited, left, expected] of [
      [1, 1, 1, Infinity, 20],
      [99, 1, 60_000, Infinity, 250],
      [1, 900, 900, Infinity, 20],
      [9, 100, 3000, Infinity, 500],
      [99, 100, 60_000, Infinity, 600],
      [99, 2000, 60_000, Infinity, 1000],
      [99, 200, 60_000, 900, 500],
      [99, 200, 60_000, 100, 250],
    ]
  ) assert.equal(pauseAfter({ tries, took, waited, left }), expected);
});
