import process from "node:process";
import { Semaphore } from "../../src/core/concurrency.ts";
import { GHCR, LAB, podman, realApp } from "../support/lab.ts";
import { Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { exists, sh, start } from "../support/shell.ts";
import * as changes from "./changes.ts";
import * as incidents from "./incidents.ts";
import * as releases from "./releases.ts";
import * as unseen from "./unseen_apps.ts";
import * as working from "./working_apps.ts";

/** Shorter than the default, so that a dead app is not waited for long. A busy machine gets the default. */
const WAIT_S = 25;
const BUSY_PER_CORE = 4;
const SIDE_BY_SIDE = 6;
const PATIENT = { hangMs: 1_200_000 };

const APPS = { ...incidents.APPS, ...unseen.APPS, ...changes.APPS, ...releases.APPS, ...working.APPS };
const GROUPS = [
  { title: "Real faults in small forms", isBroken: true, list: incidents.BREAKAGES },
  { title: "Good images that look alike", list: incidents.HARMLESS },
  {
    title: "Real upgrades and package updates",
    underLoad: true,
    list: [unseen, changes, releases, working].flatMap(({ UPDATES }) => UPDATES),
  },
  { title: "Breakages of DokuWiki and Mosquitto", isBroken: true, list: unseen.BREAKAGES },
  { title: "Breakages of the other apps", isBroken: true, list: [...changes.BREAKAGES, ...releases.BREAKAGES] },
  { title: "Breakages of Gitea and dnsmasq, without checks", isBroken: true, list: working.BREAKAGES },
  { title: "Those that a check can see, with checks", isBroken: true, list: working.CHECKED_BREAKAGES },
  { title: "Slow and unsteady starts", underLoad: true, list: changes.SLOW },
  { title: "Other harmless changes", list: [...changes.HARMLESS, ...working.HARMLESS] },
];

const made = new Map();
function once(key, make) {
  const text = JSON.stringify(key);
  if (!made.has(text)) made.set(text, make());
  return made.get(text);
}

// Images share their parents, which lab-image builds when they are missing.
const imageBuilds = new Semaphore(1);
const labImage = (name) => once(["image", name], () => imageBuilds.run(() => sh(["lab-image", name], PATIENT)));

/** The name of a lab image with a release on it. Its layers are built and uploaded once for all rows. */
async function baseOf(image, release) {
  await labImage(image);
  if (!release) return image;
  const name = `${image}-${release}`;
  await once(["base", name], async () => {
    await labImage(release);
    const { dir } = new Project({
      Containerfile: `FROM localhost/lab-${image}\nCOPY --from=localhost/lab-${release} / /`,
    });
    await podman("build", "--quiet", "--tag", `localhost/lab-${name}`, dir);
  });
  return name;
}

/** The whole version of a release such as `postgresql-16`. */
function versionOf(release) {
  const folder = ["releases", "guide"].map((kind) => `${LAB}/tools/${kind}/${release}/conda-meta`).find(exists);
  const pattern = new RegExp(`^${release.replace(/-[^-]*$/, "")}-([\\d.]+)-`);
  return [...Deno.readDirSync(folder)].map(({ name }) => pattern.exec(name)?.[1]).find(Boolean);
}

const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
const spelledOut = (change = {}) => typeof change === "string" ? { steps: `RUN ${change}` } : change;
const tagOf = (app) => app.tag ?? "latest";

async function projectOf(app, change, { tool, load }) {
  const { image = app.image, release = app.release, steps = "", template, before: _, refusal: __, ...files } = change;
  for (const name of captures(steps, /--from=localhost\/lab-(\S+)/g)) await labImage(name);
  const version = release && { "root/app/version": `${versionOf(release)}\n` };
  const project = await realApp(await baseOf(image, release), { ...version, ...app.files, ...files }, {
    steps: `${app.steps ?? ""}\n${steps}`,
    cit: { ...!load && { wait: WAIT_S }, ...app.cit },
    build: { variants: [{ tag: tagOf(app) }] },
  });
  if (template) project.write({ "Containerfile.j2": `${project.read("Containerfile")}${template}\n` });
  if (app.cit.compose) {
    const stack = ".daemonless/compose.yaml";
    project.write({ [stack]: project.read(stack).replace("{project}", project.name) });
  }
  project.env.SCREENSHOT_SIZE = "1280,800";
  return Object.assign(project, tool);
}

/** Publishes the good image of a row, once for all rows that share it. Like a real repo, it keeps no page record. */
function predecessorOf({ appName, app, change: { before } }, options) {
  const { cit: _, ...image } = app;
  const isPictured = app.cit.mode === "screenshot";
  return once(["published", options.tool, isPictured ? appName : image, before], async () => {
    const project = await projectOf(app, spelledOut(before), options);
    await project.ok("build --push --force", PATIENT);
    if (!isPictured) return { project, baselines: {} };
    await project.ok("baseline", PATIENT);
    const names = (await sh("ls .daemonless/baseline*.png", { cwd: project.dir })).split("\n");
    return {
      project,
      baselines: Object.fromEntries(names.map((name) => [name, Deno.readFileSync(project.path(name))])),
    };
  });
}

/** The project of a row, whose repository has the good image unless it is a first release. */
async function prepared(row, options) {
  const project = await projectOf(row.app, row.change, options);
  if (row.isFirst) return project;
  const good = await predecessorOf(row, options);
  const login = `${GHCR.GITHUB_ACTOR}:${GHCR.GITHUB_TOKEN}`;
  const [from, to] = [good.project, project].map(({ name }) =>
    `docker://${GHCR.DBUILD_REGISTRY}/${name}:${tagOf(row.app)}`
  );
  await sh(["skopeo", "copy", "--preserve-digests", "--src-creds", login, "--dest-creds", login, from, to]);
  return project.write(good.baselines);
}

/** How a run has ended, and why. Only the registry says whether the image went out. */
function endingOf({ hasMoved, code, stderr }, refusal) {
  const errors = captures(stderr, /\[error\] (.*)/g);
  if (hasMoved) {
    // No image of the lab has FreeBSD's package database.
    const warnings = captures(stderr, /\[warn\] (.*)/g).filter((text) => !text.includes("/var/db/pkg/"));
    return { ending: warnings.length > 0 ? "published with a warning" : "published", why: warnings.join("; ") };
  }
  const failure = errors.find((error) => / failed the /.test(error) || refusal?.test(error));
  if (code !== 1 || !failure) return { ending: "broke down", why: errors[0] ?? `exit code ${code}` };
  const ids = captures(stderr, /- id: "(.*)"/g).map((id) => `[${id}] `).join("");
  return { ending: "stopped", why: ids + failure.replace(/.*? failed the /, "") };
}

async function outcomeOf(row, options) {
  try {
    const project = await prepared(row, options);
    const digest = async () => (await ghcr.manifest(project, tagOf(row.app)))?.digest;
    const before = await digest();
    const run = await project.start("ci-run", PATIENT).done;
    return endingOf({ ...run, hasMoved: await digest() !== before }, row.change.refusal);
  } catch (error) {
    process.stderr.write(`${error.message}\n`);
    return { ending: "broke down", why: `the row could not be set up: ${error.message.split("\n")[0]}` };
  }
}

/** Keeps every core busy until it is disposed. */
function busyProcesses() {
  const running = Array.from(
    { length: BUSY_PER_CORE * navigator.hardwareConcurrency },
    () => start(["sh", "-c", "while :; do :; done"], { hangMs: 3_600_000 }),
  );
  return { [Symbol.dispose]: () => running.forEach(({ kill }) => kill("SIGKILL")) };
}

function rowsOf({ only = "", load }) {
  return GROUPS.filter(({ underLoad }) => underLoad || !load).flatMap((group) =>
    group.list.map(([name, appName, change, more]) => ({
      group,
      name,
      appName,
      app: APPS[appName],
      change: spelledOut(change),
      ...more,
    }))
  ).filter(({ appName, name }) => new RegExp(only).test(`${appName}: ${name}`));
}

const tally = (outcomes) =>
  [...Map.groupBy(outcomes, ({ ending }) => ending)].sort().map(([ending, { length }]) => `${length} ${ending}`).join(
    ", ",
  );
const cellOf = ({ ending, why }) => (why ? `${ending}: ${why}` : ending).replaceAll("|", "\\|").slice(0, 300);

/**
 * Prints what each tool's `ci-run` does with each change, and the totals.
 * Returns whether all of the first tool's runs were sound: none has broken down or stopped a harmless change.
 */
export async function scoreGates(tools, { say, only, load }) {
  const rows = rowsOf({ only, load });
  if (rows.length === 0) throw new Error(`no change matches ${only}`);
  const slots = new Semaphore(SIDE_BY_SIDE);
  const eachRow = (work) => Promise.all(rows.map((row) => slots.run(() => work(row))));
  const contenders = Object.values(tools).map((tool) => ({ tool, load }));
  // The good images are not what is measured. A failure shows again in its row.
  if (load) await eachRow((row) => Promise.allSettled(contenders.map((options) => predecessorOf(row, options))));
  using _ = load ? busyProcesses() : undefined;

  say("App", "Change", "Should be", ...Object.keys(tools));
  say(...Array(3 + contenders.length).fill("---"));
  const results = await eachRow(async (row) => {
    const outcomes = [];
    for (const options of contenders) outcomes.push(await outcomeOf(row, options));
    say(row.appName, row.name, row.group.isBroken ? "stopped" : "published", ...outcomes.map(cellOf));
    return { ...row, outcomes };
  });
  for (const [{ title }, own] of Map.groupBy(results, ({ group }) => group)) {
    say("", title, own.length, ...contenders.map((_, index) => tally(own.map(({ outcomes }) => outcomes[index]))));
  }
  return results.every(({ group, isPageChanged, outcomes: [{ ending }] }) =>
    ending !== "broke down" && (group.isBroken || isPageChanged || ending !== "stopped")
  );
}
