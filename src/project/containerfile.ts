import { DockerfileParser, type Instruction, ModifiableInstruction, PropertyInstruction } from "dockerfile-ast";
import { resolve } from "node:path";
import { type Arch, ociArch } from "../core/arch.ts";
import { splitOnce, unique } from "../core/text.ts";
import { readUserFile } from "./decode.ts";
import { expand, type Scope } from "./variables.ts";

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

/** What a Containerfile does with one set of arguments. Stages that the last one does not need are left out. */
export interface Recipe {
  readonly text: string;
  readonly parents: readonly Parent[];
  /** The paths and patterns that it takes from the build context. */
  readonly sources: readonly string[];
  /** The labels that it sets itself, as opposed to those that it inherits. */
  readonly labels: Readonly<Record<string, string>>;
  /** The names of the arguments that it declares. */
  readonly declared: readonly string[];
  readonly mountsSecret: boolean;
  /** Whether a setting such as `ENV X=$ARG` comes after the last RUN step. */
  readonly endsWithVariableSetting: boolean;
}

interface Stage {
  readonly name?: string;
  readonly base: string;
  readonly platform?: string;
  readonly scope: Scope;
  /** The stages and images that it copies or mounts from. */
  readonly reads: string[];
  readonly sources: string[];
  readonly labels: Record<string, string>;
}

function flagValues(instruction: Instruction, name: string): string[] {
  const flags = instruction instanceof ModifiableInstruction ? instruction.getFlags() : [];
  return flags.filter((flag) => flag.getName() === name).map((flag) => flag.getValue() ?? "");
}

function mountsOf(instruction: Instruction): Scope[] {
  return flagValues(instruction, "mount").map((mount) =>
    Object.fromEntries(mount.split(",").map((o) => splitOnce(o, "=")))
  );
}

function pairsOf(instruction: Instruction, scope: Scope): [string, string | undefined][] {
  return (instruction instanceof PropertyInstruction ? instruction.getProperties() : []).map((property) => {
    const value = property.getUnescapedValue();
    return [expand(property.getName(), scope), value === null ? undefined : expand(value, scope)];
  });
}

function copiedPaths(instruction: Instruction): string[] {
  const words = instruction.getArguments().map((word) => word.getValue());
  // The lines of a here-document follow its destination.
  if (words.some((word) => word.startsWith("<<"))) return [];
  try {
    return (JSON.parse(words.join(" ")) as unknown[]).slice(0, -1).map(String);
  } catch {
    return words.slice(0, -1);
  }
}

function apply(stage: Stage, instruction: Instruction, given: { args: Scope; globals: Scope }): void {
  const { scope } = stage;
  const keyword = instruction.getKeyword();
  for (const [name, value] of pairsOf(instruction, scope)) {
    if (keyword === "ARG") scope[name] = given.args[name] ?? value ?? given.globals[name] ?? scope[name];
    else (keyword === "LABEL" ? stage.labels : scope)[name] = value ?? "";
  }
  const read = (from: string | undefined, paths: readonly string[]): void => {
    if (from) stage.reads.push(expand(from, { ...given.globals, ...scope }));
    else {stage.sources.push(
        ...paths.map((path) => expand(path, scope)).filter((path) => !/^(\w+:\/\/|git@)/.test(path)),
      );}
  };
  if (keyword === "COPY" || keyword === "ADD") read(flagValues(instruction, "from")[0], copiedPaths(instruction));
  for (const { type = "bind", from, src, source = src ?? "." } of mountsOf(instruction)) {
    if (type === "bind") read(from, [source]);
  }
}

function readStages(instructions: readonly Instruction[], args: Scope): Stage[] {
  const globals = { ...args };
  const stages: Stage[] = [];
  for (const instruction of instructions) {
    if (instruction.getKeyword() === "FROM") {
      const [image = "", , name] = instruction.getArguments().map((word) => expand(word.getValue(), globals));
      const platform = expand(flagValues(instruction, "platform")[0] ?? "", globals) || undefined;
      const earlier = stages.findLast((stage) => stage.name === image.toLowerCase());
      const inherited = { scope: { ...earlier?.scope }, labels: { ...earlier?.labels } };
      stages.push({ name: name?.toLowerCase(), base: image, platform, reads: [], sources: [], ...inherited });
    } else if (stages.length > 0) apply(stages.at(-1)!, instruction, { args, globals });
    else for (const [name, value] of pairsOf(instruction, globals)) globals[name] = args[name] ?? value;
  }
  return stages;
}

/** Follows the last stage back through all that it needs. */
function trace(stages: readonly Stage[]): Pick<Recipe, "parents" | "sources"> {
  const parents = new Map<string, Parent>();
  const visited = new Set<Stage>();
  const visit = (index: number, isBase: boolean): void => {
    const stage = stages[index];
    if (!stage || visited.has(stage)) return;
    visited.add(stage);
    const follow = (parent: Parent): void => {
      const { reference, platform } = parent;
      const earlier = stages.slice(0, index).findLastIndex(({ name }, at) =>
        [name, String(at)].includes(reference.toLowerCase())
      );
      if (earlier >= 0) return visit(earlier, parent.isBase);
      const key = `${reference} ${platform}`;
      if (reference && reference !== "scratch" && !parents.has(key)) parents.set(key, parent);
    };
    // The chain of bases goes first, so that an image which is also copied from still counts as the base.
    follow({ reference: stage.base, platform: stage.platform, isBase });
    for (const reference of stage.reads) follow({ reference, isBase: false });
  };
  visit(stages.length - 1, true);
  return { parents: [...parents.values()], sources: unique([...visited].flatMap(({ sources }) => sources)) };
}

/** Works out what a Containerfile reads. One that podman would refuse gives what can be made out. */
export function parseRecipe(
  text: string,
  { args, arch }: { args: Readonly<Record<string, string>>; arch: Arch },
): Recipe {
  const instructions = DockerfileParser.parse(text).getInstructions();
  const stages = readStages(instructions, { TARGETARCH: ociArch(arch), ...args });
  const afterLastRun = instructions.slice(instructions.findLastIndex((step) => step.getKeyword() === "RUN") + 1);
  return {
    text,
    ...trace(stages),
    labels: stages.at(-1)?.labels ?? {},
    declared: unique(
      instructions.filter((step) => step.getKeyword() === "ARG").flatMap((step) => pairsOf(step, {})).map(([name]) =>
        name
      ),
    ),
    mountsSecret: instructions.flatMap(mountsOf).some(({ type }) => type === "secret"),
    endsWithVariableSetting: afterLastRun.some((step) =>
      SETTINGS.includes(step.getKeyword()) && step.getTextContent().includes("$")
    ),
  };
}

/** Reads a target's Containerfile from a project's folder. */
export function readRecipe(
  dir: string,
  target: { variant: { containerfile: string }; buildArgs: Readonly<Record<string, string>>; arch: Arch },
): Recipe {
  const file = target.variant.containerfile;
  return parseRecipe(readUserFile(resolve(dir, file), file, { anyEncoding: true }), {
    args: target.buildArgs,
    arch: target.arch,
  });
}
