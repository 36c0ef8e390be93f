import assert from "node:assert/strict";
import { Failure } from "../../src/core/errors.ts";
import { withSummary } from "../../src/report/summary.ts";
import { worldTest } from "../support/world.ts";

worldTest("a summary that cannot be written is a failure, and the webhook hears of it once", async (world) => {
  Deno.env.set("DBUILD_WEBHOOK_URL", "http://127.0.0.1/hook");
  const posts = [];
  globalThis.fetch = (_, { body }) => (posts.push(JSON.parse(body).error), Promise.resolve(new Response()));
  const underFile = world.folder.write({ file: "" }).path("file/summary.json");
  for (
    const [file, work, expected] of [
      [underFile, () => {}, /^cannot write [^;]*$/],
      ["/dev/full", () => {}, /^cannot write \/dev\/full: No space/],
      ["/dev/full", () => Promise.reject(new Failure("no build")), /^no build; cannot write/],
    ]
  ) {
    await assert.rejects(withSummary({ file, signal: world.session.signal }, work), Failure);
    assert.equal(posts.length, 1);
    assert.match(posts.pop(), expected);
  }
});
