import { type Arch, ARCHITECTURES, parseArch } from "../core/arch.ts";
import { UsageError } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { listChoices } from "../core/text.ts";
import { loadProject, type Project } from "../project/project.ts";
import type { Args } from "./args.ts";
import { FLAGS } from "./flags.ts";

/** Loads the project in the working folder, and shows its warnings. */
export function currentProject(): Project {
  const project = loadProject(Deno.cwd());
  project.warnings.forEach(log.warn);
  return project;
}

/** The variants and the architecture that the flags choose. */
export function chosenTargets(args: Args): { variants: readonly string[]; arch?: Arch } {
  const typed = args.value(FLAGS.arch);
  const arch = typed === undefined ? undefined : parseArch(typed);
  if (typed !== undefined && !arch) throw new UsageError(`--arch is "${typed}"; use ${listChoices(ARCHITECTURES)}`);
  return { variants: args.list(FLAGS.variant), arch };
}
