// The programs and shared objects of an image, and what they lack.

import { basename, dirname } from "node:path";
import { isWithin } from "../core/files.ts";
import { unique } from "../core/text.ts";
import type { ImageTree } from "../tools/image_tree.ts";
import type { RunSettings } from "../tools/podman/images.ts";
import { readElf } from "./elf.ts";

const DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/** Where images keep an app that is not on `PATH`. */
const APP_FOLDERS = ["/app", "/app/bin"];
const CA_STORE = /^\/((usr\/local\/)?etc\/ssl\/(cert\.pem$|certs\/)|usr\/local\/share\/certs\/ca-root-nss\.crt$)/;
const SHARED_OBJECT = /\.(so(\.\d[^/]*)?|node)$/;
/** Many images make every file executable, and a program has no such ending. */
const OTHER_ENDING = /\.(?!bin$)[a-z]+$/i;
const FREEBSD_LOADER = "/libexec/ld-elf.so.1";
/** The folders of the system's own programs. */
export const SYSTEM_PROGRAM = /^(\/usr)?\/s?bin\//;

/** An image's files, and how it asks to be run. */
export interface RootFs {
  readonly tree: ImageTree;
  readonly settings: RunSettings;
  readonly arch: string;
  isPackaged(path: string): boolean;
}

/** A program or a shared object that cannot be loaded. */
interface Unloadable {
  readonly path: string;
  /** Its missing libraries or interpreter. */
  readonly lacks: readonly string[];
  /** Whether it is on `PATH`, and is meant to run in this image. */
  readonly isCommand: boolean;
}

/** What an image offers to the programs and people that use it. */
export interface Programs {
  /** The names of the programs on its `PATH`. */
  readonly commands: readonly string[];
  readonly hasCaStore: boolean;
  /** The programs for another architecture, as `path (architecture)`. */
  readonly foreign: readonly string[];
  /** Each program and shared object that finds all its libraries, with those. */
  readonly linked: readonly (readonly [path: string, libraries: readonly string[]])[];
  readonly unloadable: readonly Unloadable[];
}

/** The program that a script's first line names: a path, or a name that `env` looks up. */
export function interpreterOf(tree: ImageTree, path: string): string | undefined {
  // The kernel takes a carriage return for a part of the name.
  const [program, ...words] = /^#![ \t]*(\/[^\n]*)/.exec(tree.read(path, 256).toString())?.[1]?.split(/[ \t]+/) ?? [];
  const isLookedUp = program?.endsWith("/env") && tree.file(program);
  return isLookedUp ? words.find((word) => /^[^-][^=]*$/.test(word)) : program;
}

/** Looks an image over. A library counts as present wherever it is, since a program may name its own folders. */
export function programsOf({ tree, settings: { Env, Volumes }, arch, isPackaged }: RootFs): Programs {
  const pathFolders = (Env?.findLast((entry) => entry.startsWith("PATH="))?.slice("PATH=".length) ?? DEFAULT_PATH)
    .split(":").map((folder) => tree.resolve(folder));
  const volumes = ["/config", ...Object.keys(Volumes ?? {})];
  // A start may put anything into a volume.
  const mayExist = (path: string): boolean => !!tree.file(path) || isWithin(tree.resolve(path), volumes);
  const isProgram = (path: string): boolean => !!((tree.file(path)?.mode ?? 0) & 0o111);
  const paths = [...tree.entries.keys()];
  const onPath = new Set(paths.filter((path) => pathFolders.includes(dirname(path)) && isProgram(path)));
  const commands = unique([...onPath].map((path) => basename(path)));
  const libraries = new Set(paths.filter((path) => path.includes(".so") && mayExist(path)).map((p) => basename(p)));
  const isFreeBsd = !!tree.file(FREEBSD_LOADER);
  const isPresent = (name: string): boolean => name.startsWith("/") ? mayExist(name) : commands.includes(name);

  const [foreign, linked, unloadable]: [string[], [string, readonly string[]][], Unloadable[]] = [[], [], []];
  for (const [path, { kind, mode }] of tree.entries) {
    const mayBeElf = kind === "file" && (SHARED_OBJECT.test(path) || (mode & 0o111 && !OTHER_ENDING.test(path)));
    if (!mayBeElf && !onPath.has(path)) continue;
    const elf = tree.open(path, readElf);
    if (elf && elf.arch !== arch) {
      const isOffered = onPath.has(path) || (APP_FOLDERS.includes(dirname(path)) && isProgram(path));
      if (isOffered) foreign.push(`${path} (${elf.arch})`);
      continue;
    }
    const interpreter = elf ? elf.interpreter : onPath.has(path) ? interpreterOf(tree, path) : undefined;
    const lacks = [
      ...interpreter && !isPresent(interpreter) ? [interpreter] : [],
      ...elf?.libraries.filter((name) => !libraries.has(basename(name))) ?? [],
    ];
    if (lacks.length === 0) {
      if (elf?.libraries.length) linked.push([path, elf.libraries]);
      continue;
    }
    // FreeBSD's base system comes in parts, and packages bring helper scripts without their languages.
    const isOptional = (isFreeBsd && SYSTEM_PROGRAM.test(path)) ||
      (elf ? (interpreter === FREEBSD_LOADER) !== isFreeBsd : isPackaged(tree.resolve(path)));
    unloadable.push({ path, lacks, isCommand: onPath.has(path) && !isOptional });
  }
  const hasCaStore = paths.some((path) => CA_STORE.test(path) && tree.file(path));
  return { commands, hasCaStore, foreign, linked, unloadable };
}
