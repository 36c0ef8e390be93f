import { realApp } from "../support/lab.ts";
import { sh } from "../support/shell.ts";
import { APPS, BREAKAGES, HARMLESS } from "./changes.ts";

/** Shorter than the default, so that a tool that waits out its deadline does not take hours. */
const WAIT_S = 25;
const SIDE_BY_SIDE = 3;

async function projectOf({ image, cit, files }, tool, more = {}) {
  const project = await realApp(image, { ...files, ...more.files }, {
    steps: more.steps,
    cit: { wait: WAIT_S, ...cit },
  });
  project.env.SCREENSHOT_SIZE = "1280,800";
  return Object.assign(project, tool);
}

/** Has the tool record its own baseline of the good image, and returns the files that it wrote. */
async function baselineOf(app, tool) {
  if (app.cit?.mode !== "screenshot") return {};
  const project = await projectOf(app, tool);
  await project.ok("build");
  await project.ok("baseline");
  const names = (await sh("ls .daemonless/baseline*", { cwd: project.dir })).split("\n");
  return Object.fromEntries(names.map((name) => [name, Deno.readFileSync(project.path(name))]));
}

/** Tests a changed image, and returns the reason for which it failed, or nothing. */
async function failureOf(app, change, { tool, baseline }) {
  const project = await projectOf(app, tool, { files: { ...baseline, ...app.published } });
  if (app.published) {
    await project.ok("build --push");
    Deno.removeSync(project.path("root/etc/services.d"), { recursive: true });
  }
  project.write(
    typeof change === "string" ? { Containerfile: `${project.read("Containerfile")}RUN ${change}\n` } : change,
  );
  await project.ok("build");
  const { code, stderr } = await project.start("test").done;
  if (code !== 0) return /failed the (.*)/.exec(stderr)?.[1] ?? `exit code ${code}`;
}

async function failuresOf(changes, tool) {
  const baselines = {};
  for (const [name, app] of Object.entries(APPS)) {
    await sh(["lab-image", app.image]);
    if (changes.some((change) => change[1] === name)) baselines[name] = await baselineOf(app, tool);
  }
  const [failures, queue] = [[], changes.entries()];
  await Promise.all(Array.from({ length: SIDE_BY_SIDE }, async () => {
    for (const [index, [, app, change]] of queue) {
      failures[index] = await failureOf(APPS[app], change, { tool, baseline: baselines[app] });
    }
  }));
  return failures;
}

/** Prints what each tool makes of each change, and the totals. `only` is a regex that picks changes. */
export async function scoreGates(tools, { say, only = "" }) {
  const changes = [...BREAKAGES, ...HARMLESS].filter(([name, app]) => new RegExp(only).test(`${app}: ${name}`));
  const results = [];
  for (const tool of Object.values(tools)) results.push(await failuresOf(changes, tool));

  const names = Object.keys(tools);
  say("App", "Change", "Should", ...names);
  say(...Array(3 + names.length).fill("---"));
  for (const [index, change] of changes.entries()) {
    const outcomes = results.map((failures) => failures[index] ? `fails: ${failures[index].slice(0, 110)}` : "passes");
    say(change[1], change[0], BREAKAGES.includes(change) ? "fail" : "pass", ...outcomes);
  }
  for (const [title, kind] of [["Caught", BREAKAGES], ["False alarms", HARMLESS]]) {
    const indexes = [...changes.keys()].filter((index) => kind.includes(changes[index]));
    say(
      "",
      title,
      "",
      ...results.map((failures) => `${indexes.filter((at) => failures[at]).length} of ${indexes.length}`),
    );
  }
}
