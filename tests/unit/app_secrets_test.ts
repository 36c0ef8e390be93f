import assert from "node:assert/strict";
import { masked } from "../../src/cit/result.ts";
import { compareParts, newTroubles } from "../../src/cit/visual/record.ts";
import { hideAppValue, hideSecret, maskSecrets, withAppSecrets } from "../../src/core/secrets.ts";

const inTest = (values, work) =>
  withAppSecrets({ values: new Set(), names: ["ghcr.io/owner/app", "stack"] }, async () => {
    values.forEach(hideAppValue);
    await new Promise((resolve) => setTimeout(resolve));
    return work();
  });

Deno.test("an app's value is masked in its own test alone, and a credential everywhere", async () => {
  const text = "alice robert token-of-the-run";
  const own = inTest(["alice"], () => (hideSecret("token-of-the-run"), maskSecrets(text)));
  const other = inTest(["robert"], () => maskSecrets(text));
  assert.deepEqual([await own, await other, maskSecrets(text)], [
    "*** robert ***",
    "alice *** ***",
    "alice robert ***",
  ]);
});

Deno.test("the image's name stays whole, and hides no value", async () => {
  for (
    const [value, text, expected] of [
      ["owner", "owner of ghcr.io/owner/app:1, owner", "*** of ghcr.io/owner/app:1, ***"],
      ["owner", "ghcr.io/owner/appowner", "ghcr.io/owner/app***"],
      ["app:s3cret", "ghcr.io/owner/app:s3cret", "ghcr.io/owner/***"],
      ["stack", "stack", "***"],
    ]
  ) assert.equal(await inTest([value], () => maskSecrets(text)), expected);
});

Deno.test("a result keeps a value only in dbuild's own names", async () => {
  const [said, lines] = ["for check", ["for ch\x1b[1meck"]];
  const parts = [{ role: "link", name: said }];
  const result = {
    image: "localhost/check",
    gates: [{ name: "check 1", what: said, message: said, details: lines, warnings: lines }],
    findings: [{ id: said, message: said, details: lines }],
    page: { controls: parts, headings: parts, failed_requests: lines, errors: lines },
    pageProblems: lines,
    redirectedTo: said,
    processes: lines,
    log: lines,
  };
  const text = JSON.stringify(await inTest(["check"], () => masked(result)));
  assert.deepEqual(text.match(/[^"]*eck[^"]*/g), ["localhost/check", "check 1"]);
});

Deno.test("a page matches a record in which its value is masked", async () => {
  const link = (name) => [{ role: "link", name, x: 0, y: 0, width: 9, height: 9 }];
  const facts = (user) => ({ failed_requests: [`image /${user}.png: HTTP 404`], errors: [`no ${user}`] });
  await inTest(["alice"], () => {
    assert.ok(compareParts(link("Hi ***"), { seen: link("Hi alice"), shifts: [{ x: 0, y: 0 }] }).areInPlace);
    assert.deepEqual(newTroubles(facts("alice"), facts("***")), []);
  });
});
