import assert from "node:assert/strict";
import { parse } from "yaml";
import { isInDoubt, judgeFindings, withFindings } from "../../src/cit/findings.ts";
import { RULES } from "../../src/cit/rules/list.ts";
import { pathKey } from "../../src/cit/rules/rule.ts";
import { loadProject } from "../../src/project/project.ts";
import { detailLines } from "../../src/report/test_text.ts";
import { CONFIG, Project } from "../support/project.ts";

const finding = (severity, id = "rule:key") => ({
  id,
  gate: "running",
  message: "is odd",
  rule: { name: "rule", severity, remedy: "Fix it." },
});

Deno.test("one function says what a finding does", () => {
  const old = [finding("fail")];
  for (
    const [severity, circumstances, result, inDoubt] of [
      ["fail", {}, "failure", true],
      ["fail", { old }, "warning", false],
      ["fail", { old: [finding("fail", "rule:other")] }, "failure", true],
      ["always", { old }, "failure", false],
      ["warn", {}, "warning", false],
      ["warn", { failOnWarning: true }, "failure", false],
      ["always", { ignore: [{ id: "rule:key" }], failOnWarning: true }, "ignored", false],
      ["fail", { ignore: [{ id: "rule" }] }, "failure", true],
      ["fail", { ignore: [{ id: "rule:key", until: "2020-01-01" }] }, "failure", true],
    ]
  ) {
    const [judged] = judgeFindings([finding(severity)], { old: [], ...circumstances });
    assert.deepEqual([judged.result, isInDoubt(judged)], [result, inDoubt], JSON.stringify([severity, circumstances]));
  }
});

Deno.test("the lines that a failure prints accept it, and a mistyped key voids them", () => {
  const findings = [finding("fail", 'closed-folder:/a "b": #c'), finding("fail", "lost-port:80")];
  const [gate] = withFindings([], judgeFindings(findings, { old: [] }));
  assert.equal(gate.verdict, "fail");
  const pasted = parse(detailLines(gate).slice(detailLines(gate).indexOf("  cit:")).join("\n"));
  const resultsWith = (config) => {
    const { ignore } = loadProject(new Project({ Containerfile: "", [CONFIG]: config }).dir).cit;
    return judgeFindings(findings, { old: [], ignore }).map(({ result }) => result);
  };
  assert.deepEqual(resultsWith(pasted), ["ignored", "ignored"]);
  pasted.cit.ignore[1].untill = "2020-01-01";
  assert.deepEqual(resultsWith(pasted), ["ignored", "failure"]);
});

Deno.test("an id names one rule, and lasts from one version to the next", () => {
  const names = Object.values(RULES).flat().map(({ name }) => name);
  assert.equal(new Set(names).size, names.length);
  assert.equal(pathKey("/usr/lib/python3.11/app-1.2.0"), pathKey("/usr/lib/python3.12/app-1.10"));
  assert.notEqual(pathKey("/build/geodata"), pathKey("/build/www"));
});
