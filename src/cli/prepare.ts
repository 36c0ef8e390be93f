import { prepareHost, projectNeeds } from "../prepare/prepare.ts";
import { loadProject } from "../project/project.ts";
import type { Args } from "./args.ts";
import { FLAGS } from "./flags.ts";
import { manPage } from "./reference/man.ts";

/** Prepares this host for the project in the working folder, and for what the flags add. */
export function prepareFor(args: Args, signal: AbortSignal): Promise<void> {
  const { compose, browser, appjail } = projectNeeds(loadProject(Deno.cwd()));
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
