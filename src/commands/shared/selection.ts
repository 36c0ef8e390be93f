import type { HostSelection } from "../../builders/connections.ts";
import { type Arch, ARCHITECTURES, parseArch } from "../../core/arch.ts";
import { UsageError } from "../../core/errors.ts";
import { listChoices, splitOnce } from "../../core/text.ts";
import type { Selection } from "../../fleet/projects.ts";
import { linuxTag } from "../../project/linux.ts";
import type { Args } from "../../cli/args.ts";
import type { Flag } from "../../cli/definition.ts";
import { FLAGS } from "../../cli/flags.ts";

/** The architectures that a flag names. */
export function architecturesIn(args: Args, flag: Flag): Arch[] {
  return args.list(flag).map((typed) => {
    const arch = parseArch(typed);
    if (!arch) throw new UsageError(`--${flag.name} is "${typed}"; use ${listChoices(ARCHITECTURES)}`);
    return arch;
  });
}

function parseBuildArg(pair: string): [string, string] {
  const [name, value] = splitOnce(pair, "=");
  if (!/^[A-Za-z_]\w*$/.test(name) || value === undefined) {
    throw new UsageError(`--build-arg is "${name}"; use NAME=VALUE`);
  }
  if (name === "FREEBSD_ARCH") throw new UsageError("FREEBSD_ARCH follows the architecture; use --arch");
  return [name, value];
}

/** What the flags choose to work on. */
export function selectionOf(args: Args): Selection {
  const isLinux = args.value(FLAGS.os) === "linux" && args.command?.uses.includes(FLAGS.os);
  // Messages call a variant `:pkg`, so people type that too.
  const variants = args.list(FLAGS.variant).map((tag) => tag.replace(/^:(?=.)/, ""));
  const arch = architecturesIn(args, FLAGS.arch).at(-1);
  if (isLinux && arch === "riscv64") throw new UsageError("Linux images are for amd64 and aarch64");
  return {
    roots: args.list(FLAGS.projects),
    only: args.list(FLAGS.only),
    except: args.list(FLAGS.except),
    variants: isLinux ? variants.map(linuxTag) : variants,
    arch,
    isLinux,
    registry: args.value(FLAGS.registry),
    buildArgs: Object.fromEntries(args.list(FLAGS.buildArg).map(parseBuildArg)),
  };
}

/** The hosts that the flags choose. */
export function hostSelection(args: Args): HostSelection {
  return { connections: args.list(FLAGS.connection), farm: args.value(FLAGS.farm), local: args.has(FLAGS.local) };
}
