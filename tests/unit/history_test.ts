import assert from "node:assert/strict";
import { earlierReleases, withEntry } from "../../src/release/history/history.ts";
import { beforeLatest } from "../../src/release/history/rollback_choice.ts";

Deno.test("a history is cut to its limit, and the tag of a dropped entry is used again", () => {
  const entries = ["a", "b", "c", "d", "c"].reduce(
    (old, digest) => withEntry(old, { entry: { digest, reason: "", changes: "" }, limit: 3 }),
    [],
  );
  assert.deepEqual(entries.map(({ digest, slot }) => digest + slot), ["c2", "d0", "c2"]);
});

Deno.test("the previous release is neither withdrawn nor newer", () => {
  const CASES = [["3 2 1", "2"], ["2 3! 2 1", "1"], ["1 3! 2 1", undefined], ["4 2 3! 2", "2"]];
  for (const [history, previous] of CASES) {
    const entries = history.split(" ").map((text) => ({ digest: text[0], withdrawn: text.endsWith("!") }));
    assert.equal(earlierReleases(entries, entries[0].digest)[0]?.digest, previous, history);
  }
});

Deno.test("each architecture goes back only if it has the latest release", () => {
  // Each image is its version and the hour at which it was built.
  const timeline = (text, arch) =>
    text.split(" ").map((digest) => ({ arch, digest, version: digest[0], builtAt: digest.slice(2) * 3_600_000 }));
  const CASES = [
    [["2@24 1@0", "2@25 1@1"], "1@0 1@1"],
    [["2@24 1@0", "2@90 1@1"], "1@0 1@1"],
    [["2@24 1@0", "1@1"], "1@0 1@1"],
    [["2@24 1@0", "2@25"], "1@0 none"],
    [["1@48 1@24 1@0", "1@25 1@1"], "1@24 1@25"],
    [["1@49 1@24 1@0", "1@48 1@1"], "1@24 1@1"],
  ];
  for (const [histories, expected] of CASES) {
    assert.equal(beforeLatest(histories.map(timeline)).map((image) => image?.digest ?? "none").join(" "), expected);
  }
});
