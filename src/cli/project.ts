import { type Arch, ARCHITECTURES, parseArch } from "../core/arch.ts";
import { UsageError } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { listChoices } from "../core/text.ts";
import { loadProject, type Project } from "../project/project.ts";
import type { Args } from "./args.ts";
import type { Flag } from "./definition.ts";
import { FLAGS } from "./flags.ts";

/** Loads the project in the working folder, and shows its warnings. */
export function currentProject(): Project {
  const project = loadProject(Deno.cwd());
  project.warnings.forEach(log.warn);
  return project;
}

/** The architectures that a flag names. */
export function architecturesIn(args: Args, flag: Flag): Arch[] {
  return args.list(flag).map((typed) => {
    const arch = parseArch(typed);
    if (!arch) throw new UsageError(`--${flag.name} is "${typed}"; use ${listChoices(ARCHITECTURES)}`);
    return arch;
  });
}

/** The variants and the architecture that the flags choose. */
export function chosenTargets(args: Args): { variants: readonly string[]; arch?: Arch } {
  return { variants: args.list(FLAGS.variant), arch: architecturesIn(args, FLAGS.arch).at(-1) };
}
