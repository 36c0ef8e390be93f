import { resolve } from "node:path";
import { type Arch, HOST_ARCH, ociArch } from "../core/arch.ts";
import { MASK } from "../core/secrets.ts";
import { unique } from "../core/text.ts";
import { readUserFile } from "./decode.ts";
import {
  type Declarations,
  type Mention,
  readInstructions,
  rewritten,
  type Stage,
  type StageSource,
} from "./instructions.ts";
import type { Scope } from "./variables.ts";

export type { StageSource };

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
export interface Containerfile extends Declarations {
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
  /** Its text, with an image ID in place of each parent for which `idOf` gives one, and of each builder in `builderIds`. */
  pinned(
    idOf: (parent: Omit<Parent, "isBase">) => string | undefined,
    builderIds?: ReadonlyMap<string, string>,
  ): string;
}

/** A stage, and the chain of those that it is built on. */
function basesOf(stage: Stage | undefined): Stage[] {
  return stage ? [stage, ...basesOf(stage.from?.stage)] : [];
}

/** Follows a stage back through all that it needs. The chain of its bases comes first. */
function trace(last: Stage | undefined): { needed: Stage[]; mentions: Mention[] } {
  const needed = new Set<Stage>();
  const mentions: Mention[] = [];
  const visit = (stage: Stage | undefined): void => {
    if (!stage || needed.has(stage)) return;
    needed.add(stage);
    for (const mention of stage.from ? [stage.from, ...stage.reads] : stage.reads) {
      mentions.push(mention);
      visit(mention.stage);
    }
  };
  visit(last);
  return { needed: [...needed], mentions };
}

/** Each image once. One that is the base counts as that, even if it is also copied from. */
function parentsOf(images: readonly Mention[], base: Mention | undefined): Parent[] {
  const named = images.filter(({ reference }) => reference && reference !== "scratch");
  return [...Map.groupBy(named, ({ reference, platform }) => `${reference} ${platform}`).values()].map((same) => {
    const { reference, platform } = same[0]!;
    return { reference, platform, isBase: same[0] === base };
  });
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
  const { stages, globals, declarations } = readInstructions(text, { ...platformArguments(arch, host), ...args });
  const { needed, mentions } = trace(stages.at(-1));
  const bases = basesOf(stages.at(-1));
  const images = mentions.filter(({ stage }) => !stage);
  const sources = needed.flatMap(({ sources }) => sources);
  const readsOf = (stage: Stage): Mention[] => mentions.filter((mention) => mention.stage === stage && mention.sources);
  const finalReads = Map.groupBy(bases.flatMap(({ reads }) => reads), ({ stage }) => stage);
  const builders = stages.filter((stage) => finalReads.has(stage) && !bases.includes(stage));
  return {
    ...declarations,
    text,
    parents: parentsOf(images, bases.at(-1)?.from),
    sources: unique(sources.map(({ path }) => path)),
    copied: unique(sources.filter(({ isMount }) => !isMount).map(({ path }) => path)),
    commands: needed.flatMap((stage) =>
      stage.commands.map((text) => ({ text, builder: bases.includes(stage) ? undefined : stage.id }))
    ),
    builders: builders.map((stage) => ({
      name: stage.id,
      text: text.split(/(?<=\n|\r(?!\n))/).slice(0, stages[stages.indexOf(stage) + 1]!.line).join(""),
      sources: readsOf(stage).flatMap(({ sources = [] }) => sources),
      isCopied: finalReads.get(stage)!.some(({ sources = [] }) => sources.some(({ isMount }) => !isMount)),
      isFromScratch: stage.from?.reference === "scratch",
    })),
    stages: needed.map(({ from, steps, scope }) => ({ from: from?.reference, steps, scope })),
    variables: Object.assign(globals, ...stages.map(({ scope }) => scope)),
    labels: stages.at(-1)?.labels ?? {},
    pinned: (idOf, builderIds) =>
      rewritten(text, [
        ...images.map((mention) => ({ mention, id: idOf(mention) })),
        ...builders.flatMap((stage) => readsOf(stage).map((mention) => ({ mention, id: builderIds?.get(stage.id) }))),
      ]),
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
