// Drives the product's own commands in a world.

import { parseCommandLine } from "../../src/cli/args.ts";
import { IMPLEMENTATIONS } from "../../src/commands/index.ts";
import { Failure } from "../../src/core/errors.ts";
import { assessFleet } from "../../src/fleet/assessing.ts";
import { judgeFleet, runFleet } from "../../src/fleet/fleet_run.ts";
import { imageResults } from "../../src/fleet/results.ts";
import { summaryTable } from "../../src/fleet/table.ts";
import { openRun } from "../../src/pipeline/run.ts";
import { REGISTRY } from "./world.ts";

/** Runs `ci-run` on a farm with a host for each architecture. `build` says what its builds fetch from upstream. */
export async function ciRun(world, { selection = {}, build = {}, test = {}, keepGoing, ...publish } = {}) {
  Object.assign(world.podman, { upstream: build, os: selection.isLinux ? "linux" : "freebsd" });
  const fleet = await world.fleet(selection);
  using run = await openRun({ hosts: { connections: ["amd64", "arm64"] }, signal: world.session.signal });
  const result = await runFleet(fleet, {
    run,
    arch: selection.arch,
    keepGoing,
    build: { pull: "newer" },
    test,
    publish,
  });
  world.results = imageResults(result, { cloneWarnings: new Map(), report: "cit-results" });
  world.table = summaryTable(result).map((row) => row.map((cell) => cell.text ?? cell).join(" | ")).join("\n");
  try {
    judgeFleet(result);
  } catch (error) {
    throw new Failure([error.message, ...result.jobs.map(({ failure }) => failure?.message ?? "")].join("\n"));
  }
  return result;
}

/** `ci-run --if-outdated`. Returns what it chose for each target. */
export async function dailyRun(world, options) {
  const { jobs } = await ciRun(world, { ...options, ifOutdated: true });
  return jobs.flatMap(({ targets }) => targets).map(({ isRebuilt }) => isRebuilt ? "rebuild" : "repair").join();
}

/** Runs any other command line in a project's folder. */
export async function command(world, line, { name = "app" } = {}) {
  const [args, before] = [parseCommandLine([...line.split(" "), `--registry=${REGISTRY}`]), Deno.cwd()];
  Deno.chdir(world.folder.path(name));
  try {
    await (await IMPLEMENTATIONS[args.command.name]()).run(args, world.session.signal);
  } finally {
    Deno.chdir(before);
  }
}

/** The status and reasons of a project's images, a line for each. */
export async function standing(world, { name = "app", selection, ...options } = {}) {
  const all = await assessFleet(await world.fleet(selection), { ...options, registries: world.registries() });
  return all.filter(({ plan }) => plan.project.name === name).map(({ status, reasons, unwatched }) =>
    [
      status,
      ...reasons.map(({ kind, message }) => `${kind}: ${message}`),
      ...options.withUnwatched ? unwatched.map(({ message }) => `(${message})`) : [],
    ].join(" ")
  ).join("\n");
}
