import { prepareHost, projectNeeds } from "../../prepare/prepare.ts";
import { loadProject, type Project } from "../../project/project.ts";
import type { Args } from "../../cli/args.ts";
import { FLAGS } from "../../cli/flags.ts";
import { manPage } from "../../cli/reference/man.ts";

/** Prepares this host for some projects, by default the one in the working folder, and for what the flags add. */
export function prepareFor(
  args: Args,
  signal: AbortSignal,
  projects: readonly Project[] = [loadProject(Deno.cwd())],
): Promise<void> {
  const each = projects.map(projectNeeds);
  const [compose = false, browser = false, appjail = false] = (["compose", "browser", "appjail"] as const).map((need) =>
    each.some((needs) => needs[need])
  );
  const backend = args.value(FLAGS.backend);
  const needs = {
    compose: compose || args.has(FLAGS.compose),
    browser,
    appjail: backend ? backend !== "podman" : appjail,
    resetStorage: args.has(FLAGS.resetStorage),
    manPage: manPage(),
  };
  return prepareHost(needs, { dryRun: args.has(FLAGS.dryRun), yes: args.has(FLAGS.yes), signal });
}
