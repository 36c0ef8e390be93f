import {
  DockerfileParser,
  type Flag,
  type Instruction,
  ModifiableInstruction,
  PropertyInstruction,
} from "dockerfile-ast";
import { resolve } from "node:path";
import { type Arch, HOST_ARCH, ociArch } from "../core/arch.ts";
import { MASK } from "../core/secrets.ts";
import { splitOnce, unique } from "../core/text.ts";
import { readUserFile } from "./decode.ts";
import { expand, fillKnown, type Scope } from "./variables.ts";

const SETTINGS = ["ENV", "LABEL", "EXPOSE", "USER", "VOLUME", "WORKDIR", "STOPSIGNAL"];

/** An image that a build reads, through `FROM`, `COPY --from` or a mount. */
export interface Parent {
  /** As the Containerfile names it, with the arguments filled in. */
  readonly reference: string;
  /** The platform that `FROM --platform` asks for. */
  readonly platform?: string;
  /** Whether the finished image is built on its layers. */
  readonly isBase: boolean;
}

/** The system and architecture of the podman that builds. */
export interface BuildHost {
  readonly os: string;
  readonly arch: Arch;
}

/** A RUN step, or the address of an ADD, with the build's own variables filled in. */
export interface Command {
  readonly text: string;
  /** The name or number of its stage, unless the finished image is built on that stage. */
  readonly builder?: string;
}

/** A path or pattern that a step takes from another stage. */
export interface StageSource {
  readonly path: string;
  /** The patterns of the step's `--exclude`. */
  readonly excludes: readonly string[];
  readonly isMount: boolean;
}

/** A stage from which the finished image copies or mounts files, and on which it is not built. */
export interface BuilderStage {
  /** Its name or number. */
  readonly name: string;
  /** The Containerfile up to its end. */
  readonly text: string;
  readonly sources: readonly StageSource[];
  /** Whether the finished image copies from it, and does not only mount it. */
  readonly isCopied: boolean;
  /** Whether it starts empty, and so holds no toolchain. */
  readonly isFromScratch: boolean;
}

/** What a Containerfile does with one set of arguments. Stages that the last one does not need are left out. */
export interface Containerfile {
  readonly text: string;
  readonly parents: readonly Parent[];
  /** The paths and patterns that it takes from the build context. */
  readonly sources: readonly string[];
  /** Those of them that it copies, and does not only mount. */
  readonly copied: readonly string[];
  readonly commands: readonly Command[];
  readonly builders: readonly BuilderStage[];
  /** Each stage's base, instructions and variables, without comments. */
  readonly stages: readonly { readonly from?: string; readonly steps: readonly string[]; readonly scope: Scope }[];
  /** The last value of each argument and variable. */
  readonly variables: Scope;
  /** The labels that it sets itself, as opposed to those that it inherits. */
  readonly labels: Readonly<Record<string, string>>;
  /** Its last stage's `HEALTHCHECK`, as an image's config would hold it. */
  readonly healthcheck?: readonly string[];
  /** The names of the arguments that it declares. */
  readonly declared: readonly string[];
  readonly mountsSecret: boolean;
  /** Whether a setting such as `ENV X=$ARG` comes after the last RUN step. */
  readonly endsWithVariableSetting: boolean;
  /** Its text, with an image ID in place of each parent for which `idOf` gives one, and of each builder in `builderIds`. */
  pinned(
    idOf: (parent: Omit<Parent, "isBase">) => string | undefined,
    builderIds?: ReadonlyMap<string, string>,
  ): string;
}

/** A place at which the text names a stage or an image. */
interface Mention extends Omit<Parent, "isBase"> {
  readonly range: ReturnType<Instruction["getRange"]>;
  /** What it copies or mounts. Unset for `FROM`. */
  readonly sources?: readonly StageSource[];
  rewrite(id: string): string;
}

interface Stage {
  readonly name?: string;
  readonly scope: Scope;
  /** The stages and images that it copies or mounts from. */
  readonly reads: Mention[];
  readonly from?: Mention;
  readonly sources: { readonly path: string; readonly isMount: boolean }[];
  readonly commands: string[];
  readonly steps: string[];
  /** The number of the line on which it starts. */
  readonly line: number;
  readonly labels: Record<string, string>;
}

function flagsOf(instruction: Instruction, name: string): Flag[] {
  return (instruction instanceof ModifiableInstruction ? instruction.getFlags() : []).filter((flag) =>
    flag.getName() === name
  );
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

function apply(stage: Stage, instruction: Instruction, given: { args: Scope; globals: Scope }): void {
  const { scope } = stage;
  const keyword = instruction.getKeyword();
  stage.steps.push(instruction.getTextContent());
  for (const [name, value] of pairsOf(instruction, scope)) {
    if (keyword === "ARG") scope[name] = given.args[name] ?? value ?? given.globals[name] ?? scope[name];
    else (keyword === "LABEL" ? stage.labels : scope)[name] = value ?? "";
  }
  const read = (paths: readonly string[], { from, flag }: { from?: string | null; flag?: Flag }): void => {
    if (!from || !flag) {
      const isPinned = flagsOf(instruction, "checksum").length > 0;
      for (const path of paths.map((path) => expand(path, scope))) {
        if (!/^(\w+:\/\/|git@)/.test(path)) stage.sources.push({ path, isMount: keyword === "RUN" });
        else if (!isPinned) stage.commands.push(path);
      }
      return;
    }
    // A variable that is not known here may come from the base, so it stays.
    const fill = (word: string): string => fillKnown(word, scope).includes("$") ? word : expand(word, scope);
    const excludes = flagsOf(instruction, "exclude").map((flag) => fill(flag.getValue() ?? ""));
    stage.reads.push({
      reference: expand(from, { ...given.globals, ...scope }),
      sources: paths.map((path) => ({ path: fill(path), excludes, isMount: keyword === "RUN" })),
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

function readStages(instructions: readonly Instruction[], args: Scope): { stages: Stage[]; globals: Scope } {
  const globals = { ...args };
  const stages: Stage[] = [];
  for (const instruction of instructions) {
    if (instruction.getKeyword() === "FROM") {
      const [image = "", , name] = instruction.getArguments().map((word) => expand(word.getValue(), globals));
      const platform = expand(flagsOf(instruction, "platform")[0]?.getValue() ?? "", globals) || undefined;
      const earlier = stages.findLast((stage) => stage.name === image.toLowerCase());
      const inherited = { scope: { ...earlier?.scope }, labels: { ...earlier?.labels } };
      const range = instruction.getArguments()[0]?.getRange();
      const from = range && { reference: image, platform, range, rewrite: (id: string) => id };
      const { line } = instruction.getRange().start;
      stages.push({
        name: name?.toLowerCase(),
        from,
        line,
        reads: [],
        sources: [],
        commands: [],
        steps: [],
        ...inherited,
      });
    } else if (stages.length > 0) apply(stages.at(-1)!, instruction, { args, globals });
    else for (const [name, value] of pairsOf(instruction, globals)) globals[name] = args[name] ?? value;
  }
  return { stages, globals };
}

/** Follows the last stage back through all that it needs. */
function trace(
  stages: readonly Stage[],
): Pick<Containerfile, "parents" | "sources" | "copied" | "commands" | "stages"> & {
  /** Where it names images, and where it names stages. */
  mentions: Mention[];
  uses: { index: number; mention: Mention; isByFinal: boolean }[];
  bases: Set<Stage>;
} {
  const mentions: Mention[] = [];
  const uses: ReturnType<typeof trace>["uses"] = [];
  const bases = new Set<Stage>();
  const parents = new Map<string, Parent>();
  const visited = new Set<Stage>();
  const commands: Command[] = [];
  const visit = (index: number, isBase: boolean): void => {
    const stage = stages[index];
    if (!stage || visited.has(stage)) return;
    visited.add(stage);
    if (isBase) bases.add(stage);
    commands.push(
      ...stage.commands.map((text) => ({ text, builder: isBase ? undefined : stage.name ?? String(index) })),
    );
    const follow = (mention: Mention, isBase: boolean): void => {
      const { reference, platform } = mention;
      const earlier = stages.slice(0, index).findLastIndex(({ name }, at) =>
        [name, String(at)].includes(reference.toLowerCase())
      );
      if (earlier >= 0) {
        uses.push({ index: earlier, mention, isByFinal: bases.has(stage) });
        return visit(earlier, isBase);
      }
      mentions.push(mention);
      const key = `${reference} ${platform}`;
      if (reference && reference !== "scratch" && !parents.has(key)) parents.set(key, { reference, platform, isBase });
    };
    // The chain of bases goes first, so that an image which is also copied from still counts as the base.
    if (stage.from) follow(stage.from, isBase);
    for (const mention of stage.reads) follow(mention, false);
  };
  visit(stages.length - 1, true);
  const sources = [...visited].flatMap(({ sources }) => sources);
  return {
    mentions,
    uses,
    bases,
    commands,
    stages: [...visited].map(({ from, steps, scope }) => ({ from: from?.reference, steps, scope })),
    parents: [...parents.values()],
    sources: unique(sources.map(({ path }) => path)),
    copied: unique(sources.filter(({ isMount }) => !isMount).map(({ path }) => path)),
  };
}

/** The builders among some stages, each with the places at which files are taken from it. */
function buildersOf(
  text: string,
  { stages, uses, bases }: { stages: readonly Stage[] } & Pick<ReturnType<typeof trace>, "uses" | "bases">,
): (BuilderStage & { reads: Mention[] })[] {
  return stages.flatMap((stage, index) => {
    const own = uses.filter((use) => use.index === index && use.mention.sources);
    if (bases.has(stage) || !own.some(({ isByFinal }) => isByFinal)) return [];
    const reads = own.map(({ mention }) => mention);
    return [{
      name: stage.name ?? String(index),
      text: text.split(/(?<=\n|\r(?!\n))/).slice(0, stages[index + 1]!.line).join(""),
      sources: reads.flatMap(({ sources = [] }) => sources),
      isCopied: own.some(({ isByFinal, mention }) => isByFinal && mention.sources?.some(({ isMount }) => !isMount)),
      isFromScratch: stage.from?.reference === "scratch",
      reads,
    }];
  });
}

function rewritten(text: string, changes: readonly { mention: Mention; id?: string }[]): string {
  const lineStarts = [0, ...[...text.matchAll(/\r\n|\r|\n/g)].map(({ index, 0: end }) => index + end.length)];
  const offset = ({ line, character }: Mention["range"]["start"]): number => lineStarts[line]! + character;
  return changes.toSorted((a, b) => offset(b.mention.range.start) - offset(a.mention.range.start)).reduce(
    (result, { mention: { range, rewrite }, id }) =>
      id ? result.slice(0, offset(range.start)) + rewrite(id) + result.slice(offset(range.end)) : result,
    text,
  );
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

/** The arguments that podman defines itself. */
function platformArguments(arch: Arch, host: BuildHost): Scope {
  return Object.fromEntries(
    Object.entries({ TARGET: ociArch(arch), BUILD: ociArch(host.arch) }).flatMap(([side, name]) => [
      [`${side}OS`, host.os],
      [`${side}ARCH`, name],
      [`${side}PLATFORM`, `${host.os}/${name}`],
    ]),
  );
}

/** Works out what a Containerfile reads. One that podman would refuse gives what can be made out. */
export function parseContainerfile(
  text: string,
  { args, arch, host = { os: Deno.build.os, arch } }: {
    args: Readonly<Record<string, string>>;
    arch: Arch;
    host?: BuildHost;
  },
): Containerfile {
  const instructions = DockerfileParser.parse(text).getInstructions();
  const { stages, globals } = readStages(instructions, { ...platformArguments(arch, host), ...args });
  const afterLastRun = instructions.slice(instructions.findLastIndex((step) => step.getKeyword() === "RUN") + 1);
  const { mentions, uses, bases, ...inputs } = trace(stages);
  const builders = buildersOf(text, { stages, uses, bases });
  return {
    text,
    ...inputs,
    builders,
    pinned: (idOf, builderIds) =>
      rewritten(text, [
        ...mentions.map((mention) => ({ mention, id: idOf(mention) })),
        ...builders.flatMap(({ name, reads }) => reads.map((mention) => ({ mention, id: builderIds?.get(name) }))),
      ]),
    variables: Object.assign(globals, ...stages.map(({ scope }) => scope)),
    labels: stages.at(-1)?.labels ?? {},
    healthcheck: healthcheckOf(instructions),
    declared: unique(
      instructions.filter((step) => step.getKeyword() === "ARG").flatMap((step) => pairsOf(step, {})).map(([name]) =>
        name
      ),
    ),
    mountsSecret: instructions.flatMap((step) => flagsOf(step, "mount")).map(mountOptions).some(({ type }) =>
      type === "secret"
    ),
    endsWithVariableSetting: afterLastRun.some((step) =>
      SETTINGS.includes(step.getKeyword()) && step.getTextContent().includes("$")
    ),
  };
}

/** The part of a target that fills a Containerfile's arguments. */
interface Arguments {
  readonly buildArgs: Readonly<Record<string, string>>;
  readonly upstreamVersion?: string;
}

/** All arguments of a build. The user's own `UPSTREAM_VERSION` wins over one that was looked up. */
export function argumentsOf({ buildArgs, upstreamVersion }: Arguments): Arguments["buildArgs"] {
  return upstreamVersion && !buildArgs.UPSTREAM_VERSION
    ? { ...buildArgs, UPSTREAM_VERSION: upstreamVersion }
    : buildArgs;
}

/** Reads a target's Containerfile from a project's folder. */
export function readContainerfile(
  dir: string,
  target: Arguments & { variant: { containerfile: string }; arch: Arch },
  host?: BuildHost,
): Containerfile {
  const file = target.variant.containerfile;
  return parseContainerfile(readUserFile(resolve(dir, file), file, { anyEncoding: true }), {
    args: argumentsOf(target),
    arch: target.arch,
    host,
  });
}

/** A Containerfile as it may be published: without the command line's values, which may be secrets. */
export function withMaskedArguments(
  parsed: Containerfile,
  target: Arguments & { givenArgs: readonly string[]; arch: Arch },
  host?: BuildHost,
): Containerfile {
  if (target.givenArgs.length === 0) return parsed;
  const args = { ...argumentsOf(target), ...Object.fromEntries(target.givenArgs.map((name) => [name, MASK])) };
  return parseContainerfile(parsed.text, { args, arch: target.arch, host });
}

/** The paths that the `ONBUILD` steps among some instructions take from the build context. */
export function triggeredSources(lines: readonly string[]): string[] {
  const steps = lines.flatMap((line) => /^(?:.*#\(nop\))?\s*ONBUILD\s+(.*)/is.exec(line)?.[1] ?? []);
  return [...parseContainerfile(["FROM scratch", ...steps].join("\n"), { args: {}, arch: HOST_ARCH }).sources];
}

/** A Containerfile that also copies some more paths. */
export function withSources(parsed: Containerfile, paths: readonly string[] = []): Containerfile {
  return { ...parsed, sources: unique([...parsed.sources, ...paths]), copied: unique([...parsed.copied, ...paths]) };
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
