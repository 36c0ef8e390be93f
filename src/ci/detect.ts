import { basename } from "node:path";
import { stat } from "../core/files.ts";
import { log } from "../core/log.ts";
import { env, SIGNING_VARIABLES } from "../core/system.ts";
import { github } from "./github.ts";
import { gitlab } from "./gitlab.ts";
import type { CiSystem } from "./system.ts";
import { woodpecker } from "./woodpecker.ts";

const SYSTEMS = [github, gitlab, woodpecker];

/** The variables whose values never reach any output. */
export const SECRET_VARIABLES: readonly string[] = [
  "GITHUB_TOKEN",
  "DOCKERHUB_TOKEN",
  "CI_REGISTRY_PASSWORD",
  "CI_JOB_TOKEN",
  "DBUILD_WEBHOOK_URL",
  ...Object.values(SIGNING_VARIABLES),
];

/** The CI system that runs this process, if it is one that dbuild knows. */
export function currentCi(): CiSystem | undefined {
  return SYSTEMS.find((system) => system.isPresent());
}

/** Whether any CI system runs this process, so that nobody is there to answer a question. */
export function isUnattended(): boolean {
  return currentCi() !== undefined || /^(true|1)$/i.test(env("CI") ?? "");
}

/** Asks every system, present or not: a VM may be handed the event's name and not the variable that names the system. */
export function isPullRequest(): boolean {
  return SYSTEMS.some((system) => system.isPullRequest());
}

/** The repository's name, if `dir` is the CI system's checkout of it. Woodpecker calls every checkout `workspace`. */
export function checkoutName(dir: string): string | undefined {
  const { dir: checkout, name } = currentCi()?.checkout() ?? {};
  if (!checkout) return basename(dir) === "workspace" ? name : undefined;
  return stat(checkout) && Deno.realPathSync(checkout) === Deno.realPathSync(dir) ? name : undefined;
}

/** Warns if the CI system says that this run is not for the repository's default branch. */
export function warnOfSideBranch(): void {
  const { current, main } = currentCi()?.branches() ?? {};
  if (!current || !main || current === main) return;
  log.warn(
    `publishing from the branch ${current}, not from the default branch ${main}; --no-push only builds and tests`,
  );
}
