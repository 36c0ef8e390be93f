// Reads a Containerfile's instructions as podman would, and sorts them into stages.
import {
  DockerfileParser,
  type Flag,
  type Instruction,
  ModifiableInstruction,
  PropertyInstruction,
} from "dockerfile-ast";
import { splitOnce, unique } from "../core/text.ts";
import { expand, fillKnown, type Scope } from "./variables.ts";

const SETTINGS = ["ENV", "LABEL", "EXPOSE", "USER", "VOLUME", "WORKDIR", "STOPSIGNAL"];

/** A path or pattern that a step takes from another stage. */
export interface StageSource {
  readonly path: string;
  /** The patterns of the step's `--exclude`. */
  readonly excludes: readonly string[];
  readonly isMount: boolean;
}

/** A place at which the text names an earlier stage or an image. */
export interface Mention {
  readonly reference: string;
  readonly platform?: string;
  /** Unset for an image. */
  readonly stage?: Stage;
  /** What it copies or mounts. Unset for `FROM`. */
  readonly sources?: readonly StageSource[];
  readonly range: ReturnType<Instruction["getRange"]>;
  rewrite(id: string): string;
}

/** A `FROM`, and what follows it. */
export interface Stage {
  readonly name?: string;
  /** Its name, or else its number. */
  readonly id: string;
  /** The number of the line on which it starts. */
  readonly line: number;
  readonly from?: Mention;
  /** The stages and images that it copies or mounts from. */
  readonly reads: Mention[];
  /** What it takes from the build context. */
  readonly sources: Omit<StageSource, "excludes">[];
  readonly commands: string[];
  readonly steps: string[];
  readonly scope: Scope;
  readonly labels: Record<string, string>;
}

/** What a Containerfile says whatever its arguments are. */
export interface Declarations {
  /** Its last stage's `HEALTHCHECK`, as an image's config would hold it. */
  readonly healthcheck?: readonly string[];
  /** The names of the arguments that it declares. */
  readonly declared: readonly string[];
  readonly mountsSecret: boolean;
  /** Whether a setting such as `ENV X=$ARG` comes after the last RUN step. */
  readonly endsWithVariableSetting: boolean;
}

/** The stages so far, the build's arguments, and the values of those that are declared before the first `FROM`. */
interface Reading {
  readonly stages: Stage[];
  readonly args: Scope;
  readonly globals: Scope;
}

function flagsOf(instruction: Instruction, name: string): Flag[] {
  const flags = instruction instanceof ModifiableInstruction ? instruction.getFlags() : [];
  return flags.filter((flag) => flag.getName() === name);
}

function mountOptions(flag: Flag): Scope {
  return Object.fromEntries((flag.getValue() ?? "").split(",").map((option) => splitOnce(option, "=")));
}

function pairsOf(instruction: Instruction, scope: Scope): [string, string | undefined][] {
  const words = instruction.getArguments().map((word) => splitOnce(word.getValue(), "="));
  // The parser takes `ARG A B` for the old form `ENV A B`, where podman declares two arguments.
  if (instruction.getKeyword() === "ARG" && words[0]?.[1] === undefined) {
    return words.map(([name, value]) => [name, value && expand(value, scope)]);
  }
  return (instruction instanceof PropertyInstruction ? instruction.getProperties() : []).map((property) => {
    const value = property.getUnescapedValue();
    return [expand(property.getName(), scope), value === null ? undefined : expand(value, scope)];
  });
}

function copiedPaths(instruction: Instruction): string[] {
  const all = instruction.getArguments();
  // The lines of a here-document follow the line that opens it.
  const lastLine = all.find((word) => word.getValue().startsWith("<<"))?.getRange().start.line ?? Infinity;
  const words = all.filter((word) => word.getRange().start.line <= lastLine).map((word) => word.getValue())
    .filter((word) => !word.startsWith("<<"));
  try {
    return (JSON.parse(words.join(" ")) as unknown[]).slice(0, -1).map(String);
  } catch {
    return words.slice(0, -1);
  }
}

function stageCalled(reference: string, stages: readonly Stage[]): Stage | undefined {
  return stages.findLast(({ name }, index) => [name, String(index)].includes(reference.toLowerCase()));
}

function startStage(instruction: Instruction, { stages, globals }: Reading): Stage {
  const [reference = "", , given] = instruction.getArguments().map((word) => expand(word.getValue(), globals));
  const name = given?.toLowerCase();
  const platform = expand(flagsOf(instruction, "platform")[0]?.getValue() ?? "", globals) || undefined;
  const range = instruction.getArguments()[0]?.getRange();
  const earlier = stages.findLast((stage) => stage.name === reference.toLowerCase());
  return {
    name,
    id: name ?? String(stages.length),
    line: instruction.getRange().start.line,
    from: range && { reference, platform, stage: stageCalled(reference, stages), range, rewrite: (id) => id },
    reads: [],
    sources: [],
    commands: [],
    steps: [],
    scope: { ...earlier?.scope },
    labels: { ...earlier?.labels },
  };
}

function addStep(instruction: Instruction, { stages, args, globals }: Reading): void {
  const stage = stages.at(-1)!;
  const { scope } = stage;
  const keyword = instruction.getKeyword();
  const isMount = keyword === "RUN";
  stage.steps.push(instruction.getTextContent());
  for (const [name, value] of pairsOf(instruction, scope)) {
    if (keyword === "ARG") scope[name] = args[name] ?? value ?? globals[name] ?? scope[name];
    else (keyword === "LABEL" ? stage.labels : scope)[name] = value ?? "";
  }
  const read = (paths: readonly string[], { from, flag }: { from?: string | null; flag?: Flag }): void => {
    if (!from || !flag) {
      const isPinned = flagsOf(instruction, "checksum").length > 0;
      for (const path of paths.map((path) => expand(path, scope))) {
        if (!/^(\w+:\/\/|git@)/.test(path)) stage.sources.push({ path, isMount });
        else if (!isPinned) stage.commands.push(path);
      }
      return;
    }
    // A variable that is not known here may come from the base, so it stays.
    const fill = (word: string): string => fillKnown(word, scope).includes("$") ? word : expand(word, scope);
    const excludes = flagsOf(instruction, "exclude").map((flag) => fill(flag.getValue() ?? ""));
    const reference = expand(from, { ...globals, ...scope });
    stage.reads.push({
      reference,
      stage: stageCalled(reference, stages.slice(0, -1)),
      sources: paths.map((path) => ({ path: fill(path), excludes, isMount })),
      range: flag.getRange(),
      rewrite: (id) => `--${flag.getName()}=${flag.getValue()}`.replace(`from=${from}`, `from=${id}`),
    });
  };
  if (keyword === "RUN") {
    const text = instruction.getTextContent().replace(/^\s*#.*\n/gm, "").replace(/\\[ \t]*\r?\n/g, " ");
    stage.commands.push(fillKnown(text, scope));
  }
  const [flag] = flagsOf(instruction, "from");
  if (keyword === "COPY" || keyword === "ADD") read(copiedPaths(instruction), { from: flag?.getValue(), flag });
  for (const flag of flagsOf(instruction, "mount")) {
    const { type = "bind", from, src, source = src ?? "." } = mountOptions(flag);
    if (type === "bind") read([source], { from, flag });
  }
}

function healthcheckOf(instructions: readonly Instruction[]): string[] | undefined {
  const last = instructions.findLast((step) => ["FROM", "HEALTHCHECK"].includes(step.getKeyword()));
  const text = last?.getTextContent().replace(/\\[ \t]*\r?\n/g, " ") ?? "";
  const command = /^\s*HEALTHCHECK\s+(?:--\S+\s+)*CMD\s+(.*)/is.exec(text)?.[1];
  try {
    return command ? ["CMD", ...(JSON.parse(command) as unknown[]).map(String)] : undefined;
  } catch {
    return ["CMD-SHELL", command!];
  }
}

function declarationsOf(instructions: readonly Instruction[]): Declarations {
  const pairs = instructions.filter((step) => step.getKeyword() === "ARG").flatMap((step) => pairsOf(step, {}));
  const mounts = instructions.flatMap((step) => flagsOf(step, "mount")).map(mountOptions);
  const afterLastRun = instructions.slice(instructions.findLastIndex((step) => step.getKeyword() === "RUN") + 1);
  const lastSettings = afterLastRun.filter((step) => SETTINGS.includes(step.getKeyword()));
  return {
    healthcheck: healthcheckOf(instructions),
    declared: unique(pairs.map(([name]) => name)),
    mountsSecret: mounts.some(({ type }) => type === "secret"),
    endsWithVariableSetting: lastSettings.some((step) => step.getTextContent().includes("$")),
  };
}

/** Reads a Containerfile with one set of arguments. */
export function readInstructions(text: string, args: Scope): Reading & { declarations: Declarations } {
  const instructions = DockerfileParser.parse(text).getInstructions();
  const reading: Reading = { stages: [], args, globals: { ...args } };
  const { stages, globals } = reading;
  for (const instruction of instructions) {
    if (instruction.getKeyword() === "FROM") stages.push(startStage(instruction, reading));
    else if (stages.length > 0) addStep(instruction, reading);
    else for (const [name, value] of pairsOf(instruction, globals)) globals[name] = args[name] ?? value;
  }
  return { ...reading, declarations: declarationsOf(instructions) };
}

/** A Containerfile's text with an image ID at each of some mentions that has one. */
export function rewritten(text: string, changes: readonly { mention: Mention; id?: string }[]): string {
  const lineStarts = [0, ...[...text.matchAll(/\r\n|\r|\n/g)].map(({ index, 0: end }) => index + end.length)];
  const offset = ({ line, character }: Mention["range"]["start"]): number => lineStarts[line]! + character;
  return changes.toSorted((a, b) => offset(b.mention.range.start) - offset(a.mention.range.start)).reduce(
    (result, { mention: { range, rewrite }, id }) =>
      id ? result.slice(0, offset(range.start)) + rewrite(id) + result.slice(offset(range.end)) : result,
    text,
  );
}

/** The instructions of a Containerfile, without the comments, line breaks and indents that mean nothing to a build. */
export function instructionsOf(text: string): string[] {
  return DockerfileParser.parse(text.replaceAll("\r\n", "\n")).getInstructions().map((instruction) => {
    const whole = instruction.getKeyword() + instruction.getTextContent().slice(instruction.getInstruction().length);
    const [head = "", ...hereDocument] = whole.split(/(?<=<<-?["']?[A-Za-z_].*)\n/);
    const line = head.replace(/^\s*#.*\n?/gm, "").replace(/\\[ \t]*(\n|$)/g, "");
    const spaced = line.replace(/("[^"]*"|'[^']*')|\s+/g, (_, quoted?: string) => quoted ?? " ");
    return [spaced.trim(), ...hereDocument].join("\n");
  });
}
