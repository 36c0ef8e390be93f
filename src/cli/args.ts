import { resolve } from "node:path";
import { UsageError } from "../core/errors.ts";
import { listChoices, splitOnce } from "../core/text.ts";
import { COMMANDS } from "./commands.ts";
import { type Command, type Flag, isPathFlag, namesOf } from "./definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "./flags.ts";
import { commandAdvice, flagAdvice } from "./suggestions.ts";

/** A parsed command line. */
export class Args {
  constructor(
    readonly command: Command | undefined,
    readonly operands: readonly string[],
    private readonly given: ReadonlyMap<Flag, readonly string[]>,
  ) {}

  has(flag: Flag): boolean {
    return this.given.has(flag);
  }

  /** The flag's last value. */
  value<F extends Flag>(flag: F): ValueOf<F> | undefined {
    return this.list(flag).at(-1);
  }

  /** The same command line with its relative paths made absolute, so that they survive a change of folder. */
  withAbsolutePaths(): Args {
    const given = new Map(this.given);
    for (const [flag, values] of this.given) {
      if (isPathFlag(flag)) given.set(flag, values.map((path) => path === "-" ? path : resolve(path)));
    }
    return new Args(this.command, this.operands, given);
  }

  /** All of the flag's values. */
  list<F extends Flag>(flag: F): readonly ValueOf<F>[] {
    return (this.given.get(flag) ?? []) as ValueOf<F>[];
  }
}

type ValueOf<F extends Flag> = F extends { choices: readonly (infer Choice extends string)[] } ? Choice : string;

/** The command of this name or alias. */
export function findCommand(name: string): Command {
  const command = COMMANDS.find((command) => namesOf(command).includes(name));
  if (command) return command;
  throw new UsageError(`there is no command "${name}"; ${commandAdvice(name)}`);
}

/**
 * The flag of this name. As with the Python tool, any start of a name will do if only one flag has it. Another option's
 * full name will not, because whoever types `--keep` does not mean `--keep-going`.
 */
function findFlag(typed: string, command: Command | undefined): Flag {
  const flags = [...command?.flags ?? [], ...GLOBAL_FLAGS];
  const name = typed.replace(/^--?/, "");
  const isLong = typed.startsWith("--");
  const exact = flags.find((flag) => isLong ? namesOf(flag).includes(name) : flag.short === name);
  if (exact) return exact;
  const isFullName = Object.values<Flag>(FLAGS).flatMap(namesOf).includes(name);
  const candidates = isLong && !isFullName ? flags.filter((flag) => flag.name.startsWith(name)) : [];
  const [only, ...others] = candidates;
  if (only && others.length === 0) return only;
  throw new UsageError(`there is no option ${typed} here${flagAdvice(name, { known: flags, candidates })}`);
}

/** Takes one word apart: `--name=value`, or `-vC.`, in which a short flag that takes a value takes the rest. */
function flagsIn(word: string, command: Command | undefined): { flag: Flag; inline?: string }[] {
  if (word.startsWith("--")) {
    const [name, inline] = splitOnce(word, "=");
    return [{ flag: findFlag(name, command), inline }];
  }
  const flag = findFlag(word.slice(0, 2), command);
  const rest = word.slice(2);
  if (!rest) return [{ flag }];
  return flag.value ? [{ flag, inline: rest }] : [{ flag }, ...flagsIn(`-${rest}`, command)];
}

/** The values of one use of a flag. It takes the next of the `remaining` words if that is its value. */
function valuesOf(flag: Flag, { inline, remaining }: { inline?: string; remaining: string[] }): string[] {
  const name = `--${flag.name}`;
  if (!flag.value) {
    if (inline !== undefined) throw new UsageError(`${name} takes no value`);
    return [];
  }
  const isNextItsValue = remaining[0] !== undefined && (flag.optional ?? /^(?!-.)/).test(remaining[0]);
  if (flag.optional && inline === undefined && !isNextItsValue) return [];
  const text = inline ?? (isNextItsValue ? remaining.shift()! : "");
  const values = (flag.list ? text.split(",").map((item) => item.trim()) : [text]).filter(Boolean);
  const choices = flag.choices && listChoices(flag.choices);
  // An empty value is mostly an unset variable, and taking it for "everything" could publish too much.
  if (values.length === 0) throw new UsageError(`${name} needs a value: ${choices ?? flag.value}`);
  const wrong = values.find((value) => flag.choices?.includes(value) === false || flag.optional?.test(value) === false);
  if (wrong === undefined) return values;
  throw new UsageError(`${name} is "${wrong}"; use ${choices ?? (flag.value === "N" ? "a number" : "true or false")}`);
}

/** Turns `--json` into `--format json`, or the other way round, whichever the command itself reads. */
function respell(flag: Flag, { given, flags }: { given: Map<Flag, string[]>; flags: readonly Flag[] }): void {
  const named = (name: string): Flag => flags.find((other) => other.name === name)!;
  if (flag === FLAGS.asJson) given.set(named("format"), ["json"]);
  if (flag !== FLAGS.plainFormat) return;
  if (given.get(flag)?.at(-1) === "json") given.set(named("json"), []);
  else given.delete(named("json"));
}

function checkOperands(command: Command | undefined, operands: readonly string[]): void {
  const { name = "dbuild", operand } = command ?? {};
  const wanted = operand?.name.split(" ") ?? [];
  if (operands.length > 0 && operands.length < wanted.length && operands[0] !== operand?.alone) {
    throw new UsageError(`${name} takes ${wanted.join(" and ")}, or neither`);
  }
  const extra = operand?.isList ? undefined : operands[wanted.length];
  if (extra !== undefined) throw new UsageError(`${name} takes no argument "${extra}"`);
}

/** Parses a command line. Global flags may stand on either side of the command. */
export function parseCommandLine(words: readonly string[]): Args {
  const remaining = [...words];
  const given = new Map<Flag, string[]>();
  const operands: string[] = [];
  let command: Command | undefined;
  for (let word = remaining.shift(); word !== undefined; word = remaining.shift()) {
    if (word === "--") operands.push(...remaining.splice(0));
    else if (!/^-./.test(word)) command ? operands.push(word) : command = findCommand(word);
    else {
      // --push alone stands for build, so it opens build's flags too.
      const current = command ?? (given.has(FLAGS.push) ? findCommand("build") : undefined);
      for (const { flag, inline } of flagsIn(word, current)) {
        given.set(flag, [...given.get(flag) ?? [], ...valuesOf(flag, { inline, remaining })]);
        respell(flag, { given, flags: current?.flags ?? [] });
      }
    }
  }
  command ??= given.has(FLAGS.push) ? findCommand("build") : undefined;
  const stray = [...given.keys()].find((flag) => !GLOBAL_FLAGS.includes(flag) && !command?.flags.includes(flag));
  if (stray) throw new UsageError(`${command?.name} has no option --${stray.name}`);
  const lone = [...given.keys()].find(({ needs }) => needs && !given.keys().some(({ name }) => name === needs));
  if (lone) throw new UsageError(`--${lone.name} needs --${lone.needs}`);
  checkOperands(command, operands);
  const choices = given.has(FLAGS.help) ? undefined : command?.operand?.choices;
  if (choices?.includes(operands[0] ?? "") === false) {
    throw new UsageError(`${command?.name} needs ${listChoices(choices)}`);
  }
  return new Args(command, operands, given);
}
