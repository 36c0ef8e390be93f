import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { judgeFindings, withFindings } from "../../src/cit/findings.ts";
import { masked } from "../../src/cit/result.ts";
import { logError } from "../../src/cit/rules/log_error.ts";
import { Observer } from "../../src/cit/visual/observer.ts";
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
    findings: [{ message: said, ownMessage: said, details: lines }],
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

Deno.test("the printed cit.ignore lines work whatever was captured", () =>
  inTest(["link", "reason", "alice"], () => {
    const finding = {
      id: "broken-link:/alice",
      rule: { name: "broken-link", severity: "fail", remedy: "" },
      message: "",
    };
    const judged = (...ids) => judgeFindings([finding], { old: [], ignore: ids.map((id) => ({ id })) });
    const { gates: [{ toIgnore }], findings: [{ id }] } = masked({
      gates: withFindings([], judged()),
      findings: judged(),
    });
    assert.equal(id, "broken-link:/***");
    assert.deepEqual(toIgnore.slice(-2), [`    - id: "${id}"`, "      reason: why it does not matter"]);
    assert.deepEqual(
      [id, finding.id, "broken-link:/bob"].map((id) => judged(id)[0].result),
      ["ignored", "ignored", "failure"],
    );
  }));

Deno.test("a finding's key holds no value in another spelling", () =>
  inTest(["TopSecret.v2"], () => {
    const logging = (...log) => ({ first: { log } });
    const [{ key }] = logError.compare(logging("ERROR bad token TopSecret.v2"), logging());
    assert.equal(key, "error bad token #");
  }));

Deno.test("a page's error is masked before it is cut, although it arrives outside the test", async () => {
  const [page, token] = [new EventEmitter(), "jwt".repeat(200)];
  const observer = await inTest([token], () => new Observer(page, "localhost"));
  page.emit("pageerror", `bad token ${token}`);
  assert.deepEqual(observer.troubles.errors, ["bad token ***"]);
});
