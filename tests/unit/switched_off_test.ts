import assert from "node:assert/strict";
import { parseDirectives } from "../../src/ci/skips.ts";
import { timeLost } from "../../src/runtime/stall.ts";
import { loadProject } from "../../src/project/project.ts";
import { CONFIG, Project, realRepos } from "../support/project.ts";
import { DATA } from "../support/shell.ts";

function lostIn(text, file = CONFIG) {
  const project = new Project({ Containerfile: "", [file]: text }, "app");
  try {
    return loadProject(project.dir).lostGates.map(({ message }) => message).join("\n");
  } finally {
    Deno.removeSync(`${project.dir}/..`, { recursive: true });
  }
}

Deno.test("checks and gate settings that stand where dbuild does not read them are found", () => {
  const CASES = [
    ["test: {checks: [{http: /}]}", /^test.checks is not at cit.checks/],
    ["cit: {check: [{http: /}]}", /^cit.check is not at/],
    ["cit:\n  port: 1\nchecks:\n  - http: /", /^checks is not at/],
    ["build:\n  checks: [{exec: [a]}]", /^build.checks is not at/],
    ["cit:\n  checks: [{http: /a}]\n  checks: [{http: /b}]", /is repeated, .* without the first checks/],
    ["cit: {checks: [{http: /a}]}\ncit: {port: 1}", /^cit is repeated/],
    ["cit:\n  checks:\n    - http: /a\n      http: /b", /without the first value/],
    ["cti: {port: 1}", /without cit.port/],
    ["cit: {helth: /up}", /without cit.health/],
    ["x-daemonless: {cit: {checks: [{file: /a}]}}", /is not at cit.checks in the config file/, "compose.yaml"],
  ];
  for (const [text, expected, file] of CASES) assert.match(lostIn(text, file), expected, text);
});

Deno.test("a key that loses no gate is no lost gate", () => {
  const CASES = [
    "cit: {checks: [{http: /}]}",
    "x-shared: &all [{http: /}]\ncit: {checks: *all}",
    "cit:\n  checks: [{http: /}]\n  checks: [{http: /}]",
    "port: 1\ncit: {port: 1}",
    "icon: x\nenv: [{name: A}]\nrenovate: 1",
    "cit: {colour: red}",
  ];
  for (const text of CASES) assert.equal(lostIn(text), "", text);
});

Deno.test("no real repository has lost a gate", { ignore: !DATA }, () => {
  for (const dir of realRepos(DATA)) assert.deepEqual(loadProject(dir).lostGates, [], dir);
});

Deno.test("[skip test] counts only where it is plainly meant for this commit", () => {
  const CASES = [
    ["Fix it [skip test]", true],
    ["Don't wait [SKIP TEST], it's late", true],
    ["Fix it\n\n  [skip test]\n", true],
    ["Fix it\r\n\r\n[skip sbom] [skip test]\r\n", true],
    ["Fix it (#7)\n\n* try something [skip test]", false],
    ["Fix it\n\n* [skip test]", false],
    ['Revert "Try it [skip test]"', false],
    ['Revert "Revert "Try it [skip test]""', false],
    ["Document `[skip test]`", false],
    ["Say what '[skip test]' does", false],
  ];
  for (const [message, counts] of CASES) assert.equal(parseDirectives(message).includes("test"), counts, message);
});

Deno.test("an answer of podman is late only against this host's usual time", () => {
  const CASES = [[[50, 900], 50, 0], [[3000, 3500], 3000, 0], [[50, 5050], 50, 7000], [[3000, 13_000], 3000, 12_000]];
  for (const [answers, usual, lost] of CASES) assert.equal(timeLost(answers, usual), lost, String(answers));
});
