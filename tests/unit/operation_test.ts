import assert from "node:assert/strict";
import { surplusOf } from "../../src/core/trim.ts";
import { spaceCheck } from "../../src/prepare/engine_checks.ts";
import { messageFor } from "../../src/report/webhook.ts";
import { garbageAmong } from "../../src/tools/podman/garbage.ts";

const [DISCORD, SLACK, OTHER] = [
  "https://discord.com/api/webhooks/1/x",
  "https://hooks.slack.com/services/x",
  "https://ci.example/discord.com",
].map((url) => new URL(url));
const image = (result, more) => ({
  project: "app",
  image: "ghcr.io/org/app:latest",
  arch: "amd64",
  result,
  reasons: [],
  ...more,
});

Deno.test("a message tells versions, advisories and failures, and a quiet day has none", () => {
  const quiet = { images: ["current", "held", "repaired", "unchanged", "passed"].map((result) => image(result)) };
  for (const url of [DISCORD, SLACK, OTHER]) assert.equal(messageFor(quiet, url), undefined);
  const images = [
    image("published", { previous_version: "1.0", version: "1.1", mended: ["abc"] }),
    image("failed", { error: "the port gate" }),
  ];
  const text =
    "dbuild: 1 failed, 1 published\nfailed app:latest: the port gate\npublished app:latest 1.0 → 1.1, fixes 1 advisory: abc";
  assert.deepEqual(messageFor({ images }, DISCORD), { content: text, allowed_mentions: { parse: [] } });
  assert.deepEqual(messageFor({ images }, SLACK), { text, mrkdwn: false });
  assert.deepEqual(messageFor({ images }, OTHER), { images });
  assert.equal(messageFor({ images: [], error: "no podman" }, SLACK).text, "dbuild: the run failed: no podman");
});

Deno.test("a message fits its service, keeps the failures, and mentions nobody", () => {
  const version = "@everyone <!channel> <@1> [a](https://b.example)";
  const images = [...Array(300).fill(image("published", { version })), image("failed", { error: "x".repeat(9000) })];
  for (const [url, key, limit] of [[DISCORD, "content", 2000], [SLACK, "text", 3000]]) {
    const text = messageFor({ images }, url)[key];
    assert.ok(text.length <= limit && text.length > limit - 300, key);
    assert.match(text, /^dbuild: 1 failed, 300 published\nfailed app[^]*\nand \d+ more$/);
    assert.doesNotMatch(text, /@\w|(?<!\\)<[!@]/);
  }
});

Deno.test("only dbuild's own unused images are garbage", () => {
  const stored = (Id, ParentId, more) => ({
    Id,
    ParentId,
    Created: 1,
    Containers: 0,
    Labels: { variant: "a" },
    ...more,
  });
  const ours = { History: ["ghcr.io/org/app:build-a"] };
  const listed = [
    stored("old", "step", ours),
    stored("step", "pulled"),
    stored("pulled", "", { History: ["ghcr.io/org/base:1"] }),
    stored("stage", "local", { History: ["localhost/dbuild-stage:abc"] }),
    stored("local", "", { History: ["localhost/mine:latest"] }),
    stored("named", "shared", { ...ours, Names: ["ghcr.io/org/app:build-a"] }),
    stored("older", "shared", ours),
    stored("shared", ""),
    stored("running", "", { ...ours, Containers: 1 }),
    stored("of a live run", "", { ...ours, Created: 9 }),
    stored("built upon", "", ours),
    stored("someone's child", "built upon"),
    stored("someone's", "", { History: ["ghcr.io/org/app:build-b"] }),
  ];
  assert.deepEqual(garbageAmong(listed, { before: 5000, variantLabel: "variant" }).map(({ Id }) => Id), [
    "old",
    "stage",
    "older",
    "step",
    "pulled",
  ]);
});

Deno.test("a cache loses what is too old, and then its oldest entries beyond its size", () => {
  const entries = [40, 1, 3, 2].map((days) => ({ path: days, time: Date.now() - days * 86_400_000, size: 10 }));
  assert.deepEqual([surplusOf(entries, { days: 30 }), surplusOf(entries, { days: 30, bytes: 25 })], [[40], [3, 40]]);
});

Deno.test("a store that is nearly full warns, and then fails", () => {
  assert.deepEqual([20e9, 5e9, 1e8, undefined].map((free) => spaceCheck({ store: "/", free }).status), [
    "ok",
    "warn",
    "fail",
    "skip",
  ]);
});
