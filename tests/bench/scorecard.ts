import assert from "node:assert/strict";
import { dirname } from "node:path";
import { Semaphore } from "../../src/core/concurrency.ts";
import { realApp } from "../support/lab.ts";
import { sh, start } from "../support/shell.ts";
import { APPS, BREAKAGES, HARMLESS } from "./changes.ts";

/** Shorter than the default, so that a tool that waits out its deadline does not take hours. */
const WAIT_S = 25;
/** On a busy machine the apps themselves need the default. */
const BUSY_WAIT_S = 120;
const BUSY_PER_CORE = 10;
const SIDE_BY_SIDE = 3;
const PATIENT = { hangMs: 3_600_000 };

async function projectOf({ image, cit, files, steps }, tool, more = {}) {
  const project = await realApp(image, { ...files, ...more.files }, {
    steps,
    cit: { wait: WAIT_S, ...cit },
  });
  project.env.SCREENSHOT_SIZE = "1280,800";
  return Object.assign(project, tool);
}

/** Has the tool record its own baseline of the good image, and returns the files that it wrote. */
async function baselineOf(app, tool) {
  if (app.cit?.mode !== "screenshot") return {};
  const project = await projectOf(app, tool);
  await project.ok("build", PATIENT);
  await project.ok("baseline", PATIENT);
  const names = (await sh("ls .daemonless/baseline*", { cwd: project.dir })).split("\n");
  return Object.fromEntries(names.map((name) => [name, Deno.readFileSync(project.path(name))]));
}

/** Builds a changed image, over the good one if that is to be published. */
async function changed(app, change, { tool, baseline }) {
  const project = await projectOf(app, tool, { files: { ...baseline, ...app.published } });
  if (app.published) await project.ok("build --push --force", PATIENT);
  for (const file of Object.keys(app.published ?? {})) {
    Deno.removeSync(dirname(project.path(file)), { recursive: true });
  }
  const { steps = "", ...files } = typeof change === "string" ? { steps: `RUN ${change}` } : change;
  await project.write({ ...files, Containerfile: `${project.read("Containerfile")}${steps}\n` }).ok("build", PATIENT);
  return project;
}

/** Tests an image. Returns how that ended, and the reason. */
async function outcomeOf(project, { flags = "" }, { load }) {
  const { code, stderr } = await project.start(`test ${flags} ${load ? `--wait ${BUSY_WAIT_S}` : ""}`, PATIENT).done;
  const failure = /failed the (.*)/.exec(stderr)?.[1];
  // A run that breaks down has caught nothing.
  assert.ok(code === 0 || failure, stderr);
  if (failure) return ["fails", failure];
  const warning = /\[warn\] \S+ (.*)/.exec(stderr)?.[1];
  return warning ? ["warns", warning] : ["passes"];
}

/** Keeps every core busy until it is disposed. */
function busyProcesses() {
  const running = Array.from(
    { length: BUSY_PER_CORE * navigator.hardwareConcurrency },
    () => start(["sh", "-c", "while :; do :; done"], PATIENT),
  );
  return { [Symbol.dispose]: () => running.forEach(({ kill }) => kill("SIGKILL")) };
}

async function outcomesOf(changes, { tool, load }) {
  const baselines = {};
  for (const [name, app] of Object.entries(APPS).filter(([name]) => changes.some((change) => change[1] === name))) {
    await sh(["lab-image", app.image, ...app.needs ?? []]);
    baselines[name] = await baselineOf(app, tool);
  }
  const slots = new Semaphore(SIDE_BY_SIDE);
  const projects = await Promise.all(
    changes.map(([, app, change]) => slots.run(() => changed(APPS[app], change, { tool, baseline: baselines[app] }))),
  );
  using _ = load ? busyProcesses() : undefined;
  return await Promise.all(
    changes.map(([, app], index) => slots.run(() => outcomeOf(projects[index], APPS[app], { load }))),
  );
}

/** Prints what each tool makes of each change, and the totals. Returns the number of dbuild's false alarms. */
export async function scoreGates(tools, { say, only = "", load }) {
  const changes = [...load ? [] : BREAKAGES, ...HARMLESS].filter(([name, app]) =>
    new RegExp(only).test(`${app}: ${name}`)
  );
  const results = [];
  for (const tool of Object.values(tools)) results.push(await outcomesOf(changes, { tool, load }));

  const names = Object.keys(tools);
  say("App", "Change", "Should", ...names);
  say(...Array(3 + names.length).fill("---"));
  for (const [index, change] of changes.entries()) {
    say(
      change[1],
      change[0],
      BREAKAGES.includes(change) ? "fail" : "pass",
      ...results.map((outcomes) => outcomes[index].join(": ").slice(0, 160)),
    );
  }
  const count = (outcomes, kind, ending) =>
    changes.filter((change, index) => kind.includes(change) && outcomes[index][0] === ending).length;
  const groups = [["Breakages", BREAKAGES], ["Harmless changes", HARMLESS]].flatMap((
    [title, all],
  ) => [...Map.groupBy(all, ([, app]) => [title, APPS[app].group].join(" ").trim())]);
  for (const [title, kind] of groups) {
    const total = changes.filter((change) => kind.includes(change)).length;
    say(
      "",
      title,
      total,
      ...results.map((outcomes) => `${count(outcomes, kind, "fails")} fail, ${count(outcomes, kind, "warns")} warn`),
    );
  }
  return count(results[0], HARMLESS, "fails");
}
