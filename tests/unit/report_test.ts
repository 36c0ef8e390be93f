import assert from "node:assert/strict";
import { judgeFindings, withFindings } from "../../src/cit/findings.ts";
import { wrongPage } from "../../src/cit/rules/pages.ts";
import { toMarkdown } from "../../src/core/markdown.ts";
import { baselineChanges } from "../../src/pipeline/comparing.ts";
import { writeReportFolder } from "../../src/report/test_page.ts";
import { testBlocks } from "../../src/report/test_summary.ts";
import { Project } from "../support/project.ts";

const found = (id, gate, severity) => ({
  id,
  gate,
  message: `${id} is odd`,
  rule: { name: id, severity, remedy: "Mend it." },
});
const [OLD, NEW] = [found("aged", "port", "fail"), found("fresh", "port", "warn")];
const PAGE = { id: "wrong-page", gate: "screenshot", message: "it differs", rule: wrongPage };
const findings = judgeFindings([OLD, NEW, PAGE, found("lost", "upgrade", "fail")], { old: [OLD] });
const png = new Uint8Array(1);
const RESULT = {
  label: ":latest",
  slug: "latest",
  ms: 1000,
  passed: false,
  findings,
  pictures: { actual: png, baseline: png, size: { width: 1, height: 1 }, areas: [] },
  gates: withFindings([
    { name: "shell", verdict: "pass", ms: 1 },
    { name: "screenshot", verdict: "pass", ms: 1 },
    { name: "check 1", what: "GET /good contains a", verdict: "pass", ms: 1, message: "GET /good" },
    { name: "check 2", what: "GET /bad", verdict: "fail", ms: 1, message: "GET /bad: got 500" },
    { name: "check 3", what: "the login works", verdict: "pass", ms: 1, message: "POST /login" },
  ], findings),
};

Deno.test("a report has the failures and their pictures first, the old findings last, and each message once", () => {
  const page = Deno.readTextFileSync(writeReportFolder(Deno.makeTempDirSync(), { name: "app", results: [RESULT] }));
  const summary = toMarkdown(testBlocks("app", RESULT));
  const said = /it differs|<img|(GET \/bad: )?got 500|\w+ is odd|shell|GET \/good|POST \/login/g;
  const rest = ["got 500", "lost is odd", "fresh is odd", "shell", "GET /good", "POST /login", "aged is odd"];
  assert.deepEqual(page.match(said), ["it differs", "<img", "<img", ...rest]);
  assert.deepEqual(summary.match(said), ["it differs", ...rest]);
  // Ignoring a wrong page would switch the screenshot test off, so only the other finding has lines to paste.
  assert.deepEqual(page.match(/(?<=class="paste">)[^<]*/g), [
    "cit:\n  ignore:\n    - id: &quot;lost&quot;\n      reason: why it does not matter",
  ]);
});

Deno.test("a baseline is compared with that of the published image's commit", async () => {
  const [own, record, shared] = ["-latest.png", "-latest.json", ".png"].map((end) => `.daemonless/baseline${end}`);
  for (
    const [before, after, expected] of [
      [{ [own]: "a" }, { [own]: "b" }, /^The baseline was replaced .*-latest.png/],
      [{ [own]: "a", [record]: "a" }, { [record]: "b" }, /was replaced .*: .daemonless.baseline-latest.json$/],
      [{ [shared]: "a" }, { [shared]: "b" }, /was replaced/],
      [{}, { [own]: "a" }, /was added/],
      [{ [own]: "a" }, { [own]: null }, /was removed/],
      [{ [own]: "a", [shared]: "a" }, { [shared]: "b", ".daemonless/baseline-pkg.png": "b", Containerfile: "" }, /^$/],
    ]
  ) {
    const project = new Project(before);
    const commit = await project.commit();
    project.write(after);
    if (after[own] === null) Deno.removeSync(project.path(own));
    assert.match((await baselineChanges(project, { tag: "latest", commit })).join(), expected);
  }
  const unknown = { tag: "latest", commit: "0".repeat(40) };
  assert.match((await baselineChanges(new Project({ [own]: "a" }), unknown)).join(), /may have been replaced/);
  assert.deepEqual(await baselineChanges(new Project(), unknown), []);
});
