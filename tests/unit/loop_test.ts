import assert from "node:assert/strict";
import { packTar } from "modern-tar";
import { analyse } from "../../src/analyze/analysis.ts";
import { addressesOf, bindPorts, jailAddressesOf, portsToPublish, publishFlags } from "../../src/dev/ports.ts";
import { LayeredFiles } from "../../src/inventory/layers.ts";
import { analysisJson } from "../../src/report/analysis.ts";
import { findCommand, parseCommandLine } from "../../src/cli/args.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { helpText } from "../../src/cli/help.ts";
import { toImage } from "../../src/tools/podman/images.ts";
import { describeImage } from "../../src/commands/info.ts";
import { plainText } from "../../src/core/blocks.ts";
import { buildRecordOf } from "../../src/plan/build_record.ts";
import { choosePackage } from "../../src/pkg/ports.ts";
import { tableLines } from "../../src/report/terminal.ts";
import { messageLines } from "../../src/report/test_text.ts";
import { sourceStamp } from "../../src/dev/changes.ts";
import { buildAll } from "../../src/pipeline/building.ts";
import { findSubjects } from "../../src/pipeline/testing.ts";
import { openRun } from "../../src/pipeline/run.ts";
import { summaryTable } from "../../src/fleet/table.ts";
import { watchAndRun } from "../../src/dev/watching.ts";
import { useTools } from "../support/memory_tools.ts";
import { CONFIG } from "../support/project.ts";
import { ciRun } from "../support/runs.ts";
import { eventually } from "../support/shell.ts";
import { worldTest } from "../support/world.ts";

Deno.test("the help starts with the everyday commands, and shows every option of each command", () => {
  assert.match(helpText(), /Everyday Commands:\n {2}init [^]*?\n {2}build [^]*?\n {2}test [^]*?\n {2}ci-run /);
  assert.match(helpText(findCommand("ci-run")), /Example:\n {2}dbuild ci-run\n[^]*\nSigning:\n/);
  for (const command of COMMANDS) {
    const text = helpText(command);
    for (const { name } of [...command.flags, ...command.uses]) {
      assert.match(text, new RegExp(`^ {2}(-\\w, )?--${name}\\s`, "m"), `${command.name} --${name}`);
    }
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

worldTest("info lists a stored image whose config has no date", () => {
  const dateOf = (Created) => describeImage(toImage({ Id: "a", RootFS: {}, Created }), "app", "app:latest").created;
  assert.deepEqual(["2026-01-02T03:04:05.6Z", null].map(dateOf), ["2026-01-02T03:04:05Z", "1970-01-01T00:00:00Z"]);
});

Deno.test("a table fits any terminal, and loses no word", () => {
  const cause = "failed: cannot build Containerfile.pkg, because the package mirror did not answer in time";
  const tables = [
    [["Project", "Why it was built", "Result"], ["navidrome", "base: ghcr.io/daemonless/base:15.1 has changed", cause]],
    [["Variant", "Version", "Size", "Gates", "Tags", "Time"], [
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
  const [headline] = messageLines({ message: `${findings.join("; ")} (it is new)` }, { pageProblems: findings });
  assert.equal(headline, "2 findings (it is new):");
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

worldTest("a variant is built again on another that is its parent, once that has been rebuilt", async (world) => {
  useTools(world);
  const variants = [{ tag: "base" }, { tag: "child", containerfile: "Containerfile.child" }];
  const child = "FROM ghcr.io/org/app:base\n";
  world.add("app", { config: { build: { variants } }, files: { "Containerfile.child": child } });
  using run = await openRun({ hosts: { connections: ["amd64"] }, signal: world.session.signal });
  const runOf = async (...variants) => ({ ...run, plan: await world.plan("app", { variants }), skips: {} });
  const options = { pull: "missing", reuseLayers: true };
  const rebuildBase = async () => (await buildAll(await runOf("base"), options))[0].image.id;
  const started = async (...variants) => (await findSubjects(await runOf(...variants), options)).at(-1).image;
  const parentOf = (image) => buildRecordOf("app", image).parents[0].id.replace("sha256:", "");

  const [, first] = await buildAll(await runOf(), options);
  assert.equal((await started("child")).id, first.image.id);
  const base = await rebuildBase();
  const second = await started("child");
  assert.equal(parentOf(second), base);
  assert.equal((await started("child")).id, second.id);

  world.folder.write({ "app/Containerfile.child": `${child}LABEL edited="yes"\n` });
  const edited = await started("child");
  assert.deepEqual([edited.labels.edited, parentOf(edited)], ["yes", base]);
  await rebuildBase();
  assert.notEqual(parentOf(await started()), base);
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

worldTest("a watch sees permissions and folders, and no editor's own files", async (world) => {
  world.add("app", { files: { "root/file": "1" } });
  const plan = await world.plan("app");
  const changes = (edit) => {
    const before = sourceStamp(plan);
    edit(`${plan.project.dir}/root`);
    return sourceStamp(plan) !== before;
  };
  for (const name of [".file.swp", ".file.swx", "4913", "file~", "#file#", ".#file", "file___jb_tmp___"]) {
    assert.ok(!changes((root) => Deno.writeTextFileSync(`${root}/${name}`, "")), name);
  }
  for (const name of [".profile", "movie.swf", "index.swp.html"]) {
    assert.ok(changes((root) => Deno.writeTextFileSync(`${root}/${name}`, "")), name);
  }
  assert.ok(changes((root) => Deno.chmodSync(`${root}/file`, 0o604)));
  assert.ok(changes((root) => Deno.mkdirSync(`${root}/empty`)));
  assert.ok(changes((root) => Deno.chmodSync(`${root}/empty`, 0o701)));
  assert.ok(changes((root) => Deno.symlinkSync("loop", `${root}/loop`)));
});

worldTest("watching survives a file that goes between the listing of its folder and its reading", async (world) => {
  const plan = await world.add("app").plan("app");
  const [before, { readDirSync }] = [sourceStamp(plan), Deno];
  Deno.readDirSync = (dir) => [...readDirSync(dir), { name: "gone" }];
  try {
    assert.equal(sourceStamp(plan), before);
  } finally {
    Deno.readDirSync = readDirSync;
  }
});

Deno.test("ranges of ports are published and printed as ranges, and FreeBSD gets no loopback address", () => {
  const spec = { port: 80 };
  const ExposedPorts = { "79-83/tcp": {}, "69/UDP": {}, "70-71/udp": {}, "82/tcp": {}, "9/sctp": {} };
  const bindings = portsToPublish({ image: { settings: { ExposedPorts } } }, spec)
    .map((own) => ({ ...own, hostPort: own.port === 83 ? 4000 : own.port }));
  assert.deepEqual(
    publishFlags(bindings, "::1"),
    ["80:80", "79:79", "81-82:81-82", "4000:83", "69-71:69-71/udp"].map((ports) => `[::1]:${ports}`),
  );
  const some = bindings.filter(({ port }) => port >= 80);
  assert.deepEqual(addressesOf(some, { address: "0.0.0.0", spec }), [
    "http://127.0.0.1:80/",
    "127.0.0.1:81-82 leads to port 81-82",
    "127.0.0.1:4000 leads to port 83",
  ]);
  const onFreeBsd = (address) => jailAddressesOf(some, { address, ip: "10.88.0.2", spec });
  assert.deepEqual(onFreeBsd("127.0.0.1"), ["http://10.88.0.2:80/", "10.88.0.2:81-83 leads to port 81-83"]);
  assert.equal(onFreeBsd("0.0.0.0")[2], `from other machines: http://${Deno.hostname()}:80/`);
});

Deno.test("a busy port is passed over also where it can be bound, as on FreeBSD", async () => {
  const { listen } = Deno;
  using busy = listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = busy.addr;
  const options = { address: "127.0.0.1", earlier: [], signal: new AbortController().signal };
  const chosen = async () => (await bindPorts([{ port, protocol: "tcp" }], options))[0].hostPort;
  Deno.listen = (wanted) => wanted.port === port ? { addr: { port }, [Symbol.dispose]() {} } : listen(wanted);
  try {
    assert.notEqual(await chosen(), port);
    busy.close();
    assert.equal(await chosen(), port);
  } finally {
    Deno.listen = listen;
  }
});

Deno.test("analyze counts a hard-linked file as a cache only if all of its names are", async () => {
  const size = 100_000;
  const file = (name) => ({ header: { name, size, type: "file" }, body: "x".repeat(size) });
  const link = (name, linkname) => ({ header: { name, linkname, size: 0, type: "link" } });
  const whiteout = { header: { name: "app/.wh.a", size: 0, type: "file" } };
  for (
    const [saved, ...layers] of [
      [0, [file("root/.cache/a"), link("app/a", "root/.cache/a")]],
      [0, [file("app/a"), link("root/.cache/a", "app/a")]],
      [0, [file("root/.cache/a"), link("app/liba.a", "root/.cache/a")]],
      [size, [file("root/.cache/a"), link("tmp/a", "root/.cache/a")]],
      [size, [file("app/a"), link("root/.cache/a", "app/a")], [whiteout]],
    ]
  ) {
    const files = new LayeredFiles(true);
    for (const entries of layers) {
      const archive = Deno.makeTempFileSync();
      Deno.writeFileSync(archive, await packTar(entries));
      await files.apply(archive, { what: "it", hashes: true, signal: new AbortController().signal })
        .finally(() => Deno.removeSync(archive));
    }
    const config = { rootfs: { diff_ids: layers.map(() => "sha256:0") } };
    const analysis = analyse("app", { config, files, owners: new Map(), threshold: 5e6 });
    assert.equal(analysisJson(analysis).potential_savings_bytes, saved, layers[0][1].header.name);
    assert.deepEqual(analysis.contents.files.map((own) => own.size), [size]);
  }
});
