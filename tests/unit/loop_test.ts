import assert from "node:assert/strict";
import { findCommand, parseCommandLine } from "../../src/cli/args.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { COMMAND_GROUPS } from "../../src/cli/groups.ts";
import { helpText } from "../../src/cli/help.ts";
import { plainText } from "../../src/core/blocks.ts";
import { choosePackage } from "../../src/pkg/ports.ts";
import { tableLines } from "../../src/report/terminal.ts";
import { messageLines } from "../../src/report/test_console.ts";
import { sourceStamp } from "../../src/dev/changes.ts";
import { openRun } from "../../src/pipeline/run.ts";
import { summaryTable } from "../../src/fleet/table.ts";
import { watchAndRun } from "../../src/dev/watching.ts";
import { useTools } from "../support/memory_tools.ts";
import { CONFIG } from "../support/project.ts";
import { ciRun } from "../support/runs.ts";
import { eventually } from "../support/shell.ts";
import { worldTest } from "../support/world.ts";

Deno.test("every command is in one group of the help, and every option of ci-run and test has a heading", () => {
  assert.deepEqual(COMMANDS.map(({ name }) => name), Object.values(COMMAND_GROUPS).flat());
  assert.match(helpText(), /Everyday Commands:\n {2}init [^]*?\n {2}build [^]*?\n {2}test [^]*?\n {2}ci-run /);
  assert.match(helpText(findCommand("ci-run")), /Example:\n {2}dbuild ci-run\n[^]*\nSigning:\n/);
  for (const command of COMMANDS) {
    const text = helpText(command);
    assert.doesNotMatch(text, /Other options/);
    for (const { name } of command.flags) assert.ok(text.includes(`--${name}`), `${command.name} --${name}`);
  }
});

Deno.test("--json and --format json mean the same, and the last one counts", () => {
  for (const name of ["detect", "audit", "diff", "outdated", "graph", "history", "lint"]) {
    const format = findCommand(name).flags.find((flag) => flag.name === "format");
    assert.equal(parseCommandLine([name, "--json"]).value(format), "json");
    assert.equal(
      parseCommandLine([name, "--json", "-f", format.choices[2] ?? "human"]).value(format) === "json",
      format.choices[2] === "json",
    );
  }
  for (const name of ["info", "analyze", "doctor"]) {
    const json = findCommand(name).flags.find((flag) => flag.name === "json");
    assert.ok(parseCommandLine([name, "--format", "json"]).has(json));
    assert.ok(!parseCommandLine([name, "--json", "--format=human"]).has(json));
  }
});

Deno.test("a table fits any terminal, and loses no word", () => {
  const cause = "failed: cannot build Containerfile.pkg, because the package mirror did not answer in time";
  const tables = [
    [["Project", "Why it was built", "Result"], ["navidrome", "base: ghcr.io/daemonless/base:15.1 has changed", cause]],
    [["Variant", "Version", "Size", "Gates passed", "Tags", "Time"], [
      ":pkg-latest",
      "4.0.15.2941_1",
      "412.3 MB",
      "shell, ready, port, health, screenshot, ownership, running",
      "pkg-latest, 4.0.15.2941_1-pkg-latest",
      "1 min 12 s",
    ]],
  ];
  for (const table of tables) {
    for (const width of [50, 80, 120, Infinity]) {
      const lines = tableLines(table, { inColour: false, width });
      assert.ok(lines.every(({ length }) => length <= width), lines.join("\n"));
      for (const word of table[1].join(" ").split(" ")) assert.ok(lines.join(" ").split(" ").includes(word), word);
    }
  }
  assert.match(tableLines(tables[0], { inColour: false, width: 80 })[0], /^Project +Why it was built +Result$/);
});

Deno.test("each finding of a page has its own line", () => {
  const findings = ["a is gone; it was at 1,2", "b has changed"];
  assert.deepEqual(messageLines({ message: findings.join("; ") }, { pageProblems: findings }), [
    "2 findings:",
    ...findings,
  ]);
  assert.deepEqual(messageLines({ message: findings[0] }, { pageProblems: [findings[0]] }), [findings[0]]);
  assert.deepEqual(messageLines({ message: "it exited" }, { pageProblems: findings }), ["it exited"]);
});

Deno.test("a port is found by each of its names, and an unknown one gets suggestions", () => {
  const entries = Object.entries({
    nginx: "www/nginx",
    "nginx-lite": "www/nginx-lite",
    "py311-flask": "www/py-flask",
    "py312-flask": "www/py-flask",
    "py311-beets": "audio/beets",
  }).map(([name, origin]) => ({ name, origin }));
  for (
    const typed of ["nginx", "www/nginx", "/usr/ports/www/nginx/", "https://www.freshports.org/www/nginx/?branch=1"]
  ) {
    assert.equal(choosePackage(typed, entries).name, "nginx");
  }
  assert.equal(choosePackage("beets", entries).name, "py311-beets");
  for (
    const [typed, message] of Object.entries({
      "www/py-flask": /several packages; use py311-flask or py312-flask/,
      ngin: /did you mean nginx or nginx-lite\?/,
      "mail/nginx": /no package mail\/nginx; did you mean nginx/,
      zzz: /no package zzz$/,
    })
  ) assert.throws(() => choosePackage(typed, entries), message);
});

worldTest("a watched app is replaced only by one that has been built, and only after a change", async (world) => {
  useTools(world);
  world.add("app");
  const stop = new AbortController();
  using run = await openRun({ hosts: { connections: ["amd64"] }, signal: stop.signal });
  const [events, images] = [[], []];
  const launcher = {
    launch({ image }) {
      events.push("start");
      images.push(image.id);
      return {
        addresses: [],
        follow: () => new Promise(() => {}),
        [Symbol.asyncDispose]: () => void events.push("stop"),
      };
    },
  };
  const replan = () => world.plan("app");
  const build = { pull: "missing", reuseLayers: true };
  const watching = watchAndRun({ ...run, plan: await replan(), skips: {} }, { launcher, build, replan });
  await eventually(() => events.length === 1);
  const stamp = sourceStamp(await replan());
  world.folder.write({ "app/README.md": "No build reads this." });
  assert.equal(sourceStamp(await replan()), stamp);

  world.add("app", { from: "ghcr.io/org/missing:latest" });
  await eventually(() => /the earlier container stays/.test(world.log));
  assert.deepEqual(events, ["start"]);
  world.add("app", { files: { "root/file": "2" } });
  await eventually(() => events.length === 3);
  world.folder.write({ [`app/${CONFIG}`]: { cit: { mode: "command", wait: 5 } } });
  await eventually(() => events.length === 5);
  assert.notEqual(images[1], images[0]);
  stop.abort(new Error("stopped"));
  await assert.rejects(watching, /stopped/);
  assert.deepEqual(events, ["start", "stop", "start", "stop", "start", "stop"]);
});

worldTest("a fleet's table calls each result what the summary file calls it", async (world) => {
  useTools(world);
  world.add("app").add("other");
  await ciRun(world);
  world.add("app", { files: { "root/file": "2" } });
  const [, ...rows] = summaryTable(await ciRun(world, { ifOutdated: true }));
  assert.deepEqual(
    Object.fromEntries(rows.map(([name, , result]) => [name, plainText(result).split(" ")[0]])),
    Object.fromEntries(world.results.map(({ project, result }) => [project, result])),
  );
  assert.deepEqual(world.results.map(({ result }) => result), ["published", "current"]);
});
