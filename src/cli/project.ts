import { type Arch, ARCHITECTURES, parseArch } from "../core/arch.ts";
import { UsageError } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { listChoices, splitOnce } from "../core/text.ts";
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
  // Messages call a variant `:pkg`, so people type that too.
  const variants = args.list(FLAGS.variant).map((tag) => tag.replace(/^:(?=.)/, ""));
  return { variants, arch: architecturesIn(args, FLAGS.arch).at(-1) };
}

/** The arguments that `--build-arg` sets. */
export function buildArgsIn(args: Args): Record<string, string> {
  return Object.fromEntries(
    args.list(FLAGS.buildArg).map((pair) => {
      const [name, value] = splitOnce(pair, "=");
      if (!/^[A-Za-z_]\w*$/.test(name) || value === undefined) {
        throw new UsageError(`--build-arg is "${name}"; use NAME=VALUE`);
      }
      if (name === "FREEBSD_ARCH") throw new UsageError("FREEBSD_ARCH follows the architecture; use --arch");
      return [name, value];
    }),
  );
}
