import { prepareHost, projectNeeds } from "../prepare/prepare.ts";
import { loadProject, type Project } from "../project/project.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { manPage } from "../cli/reference/man.ts";

/** `dbuild ci-prepare`: prepares this host for some projects, by default the current one, and for what the flags add. */
export function run(
  args: Args,
  signal: AbortSignal,
  projects: readonly Project[] = [loadProject(Deno.cwd())],
): Promise<void> {
  const each = projects.map(projectNeeds);
  const backend = args.value(FLAGS.backend);
  const needs = {
    compose: each.some(({ compose }) => compose) || args.has(FLAGS.compose),
    browser: each.some(({ browser }) => browser),
    appjail: backend ? backend !== "podman" : each.some(({ appjail }) => appjail),
    resetStorage: args.has(FLAGS.resetStorage),
    manPage: manPage(),
  };
  return prepareHost(needs, { dryRun: args.has(FLAGS.dryRun), yes: args.has(FLAGS.yes), signal });
}
