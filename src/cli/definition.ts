import type { Args } from "./args.ts";
import type { CommandName } from "./commands.ts";

/** An option. Parsing, help, the man page, the docs and the completions all come from this one description. */
export interface Flag {
  readonly name: string;
  readonly short?: string;
  readonly aliases?: readonly string[];
  /** What its value is called. A switch has none. */
  readonly value?: string;
  /** Makes the value optional: the next word is taken only if it matches. */
  readonly optional?: RegExp;
  /** The allowed values; with `list`, of each item. */
  readonly choices?: readonly string[];
  /** Whether it takes several values, separated by commas or by repeating it. */
  readonly list?: boolean;
  /** The name of the flag without which it means nothing. */
  readonly needs?: string;
  readonly help: string;
}

/** How to load each command's code, which fails by throwing. */
export type Implementations = Readonly<
  Record<CommandName, () => Promise<{ run(args: Args, signal: AbortSignal): Promise<void> | void }>>
>;

/** A command. */
export interface Command {
  readonly name: CommandName;
  /** Its heading in the help. */
  readonly group: string;
  readonly aliases?: readonly string[];
  readonly summary: string;
  /** Command lines that use it, without `dbuild`, and with the plainest first. */
  readonly examples: readonly string[];
  /** Its positional arguments, one for each word of `name`. They are required if there are choices, and otherwise all or none. */
  readonly operand?: {
    readonly name: string;
    readonly choices?: readonly string[];
    readonly mayBeFile?: boolean;
    /** A word that may stand without the others. */
    readonly alone?: string;
    /** Whether it may be given any number of times. */
    readonly isList?: boolean;
    /** Whether the command needs its project all the same. */
    readonly needsProject?: boolean;
  };
  /** The global options that have an effect on it, apart from those that have one on every command. */
  readonly uses: readonly Flag[];
  readonly flags: readonly Flag[];
  /** Whether it works without a project. With `--projects`, and with most operands, every command does. */
  readonly standalone?: boolean;
}

/** A flag as a usage line shows it: `-p, --parallel [N]`. */
export function flagUsage({ name, short, value, optional }: Flag): string {
  const spelling = short ? `-${short}, --${name}` : `--${name}`;
  if (!value) return spelling;
  return optional ? `${spelling} [${value}]` : `${spelling} ${value}`;
}

/** A flag's help, with its choices. */
export function flagHelp({ help, choices }: Flag): string {
  return choices ? `${help} One of: ${choices.join(", ")}.` : help;
}

/** A command as a usage line shows it: `help [COMMAND]`. */
export function commandUsage({ name, operand }: Command): string {
  if (!operand) return name;
  return operand.choices ? `${name} ${operand.name}` : `${name} [${operand.name}${operand.isList ? "..." : ""}]`;
}

/** The name of a command or a flag, and its aliases. */
export function namesOf({ name, aliases = [] }: Command | Flag): string[] {
  return [name, ...aliases];
}

/** Whether a flag's value is a path. */
export function isPathFlag({ value }: Flag): boolean {
  return value === "FILE" || value === "DIR";
}
