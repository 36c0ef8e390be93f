// The programs of an image whose files are in a folder of this machine.
import { basename, join } from "node:path";
import type { Arch } from "../core/arch.ts";
import { listDir, resolveInRoot } from "../core/files.ts";
import { firstFew, unique } from "../core/text.ts";
import type { RunSettings } from "../tools/podman/images.ts";
import { readElf } from "./elf.ts";

const DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/** Where images keep an app that is not on `PATH`. */
const APP_FOLDERS = ["/app", "/app/bin"];
const SHOWN_PROGRAMS = 3;
const CA_STORES = [
  "/etc/ssl/cert.pem",
  "/etc/ssl/certs",
  "/usr/local/etc/ssl/cert.pem",
  "/usr/local/share/certs/ca-root-nss.crt",
];

/** An image's files, and how it asks to be run. */
export interface Tree {
  readonly root: string;
  readonly settings: RunSettings;
}

/** What an image offers to the programs and people that use it. */
export interface Equipment {
  /** The names of the programs on its `PATH`. */
  readonly commands: readonly string[];
  readonly hasCaStore: boolean;
  /** Each program with a shared library that the image does not have, as `program needs library`. */
  readonly missingLibraries: readonly string[];
}

function pathFolders({ Env }: RunSettings): string[] {
  return (Env?.findLast((entry) => entry.startsWith("PATH="))?.slice("PATH=".length) ?? DEFAULT_PATH).split(":");
}

/** Where a path in the image leads on this machine; undefined if it leads nowhere. */
export function locate(root: string, path: string): string | undefined {
  try {
    return resolveInRoot(root, path);
  } catch {
    return undefined;
  }
}

/** The executable files in some folders: their paths in the image, and on this machine. */
function programsIn({ root }: Tree, folders: readonly string[]): { path: string; file: string }[] {
  return unique(folders).flatMap((folder) => {
    const dir = locate(root, folder);
    return (dir ? listDir(dir) : []).flatMap((name) => {
      const path = join(folder, name);
      const file = locate(root, path);
      const info = file && Deno.lstatSync(file);
      return info && info.isFile && (info.mode ?? 0) & 0o111 ? [{ path, file }] : [];
    });
  });
}

function allPrograms(tree: Tree): ReturnType<typeof programsIn> {
  return programsIn(tree, [...APP_FOLDERS, ...pathFolders(tree.settings)]);
}

/** Some of an image's programs that are not for its architecture. */
export function foreignPrograms(tree: Tree, arch: Arch): string[] {
  return allPrograms(tree).values().flatMap(({ path, file }) => {
    const found = readElf(file)?.arch ?? arch;
    return found === arch ? [] : [`${path} (${found})`];
  }).take(SHOWN_PROGRAMS).toArray();
}

function* librariesUnder(root: string, dir = "/"): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(join(root, dir))) {
    if (isDirectory) yield* librariesUnder(root, join(dir, name));
    else if (name.includes(".so") && locate(root, join(dir, name))) yield name;
  }
}

/** Looks an image over. A library counts as present wherever it is, since a program may name its own folders. */
export function equipmentOf(tree: Tree): Equipment {
  const { root, settings } = tree;
  const present = new Set(librariesUnder(root));
  const stores = CA_STORES.flatMap((path) => locate(root, path) ?? []);
  return {
    commands: unique(programsIn(tree, pathFolders(settings)).map(({ path }) => basename(path))),
    hasCaStore: stores.some((store) => Deno.lstatSync(store).isFile || listDir(store).length > 0),
    missingLibraries: unique(
      allPrograms(tree).flatMap(({ path, file }) =>
        readElf(file, { withLibraries: true })?.libraries.filter((name) => !present.has(basename(name))).map((name) =>
          `${basename(path)} needs ${name}`
        ) ?? []
      ),
    ),
  };
}

/** What a new image has lost of its predecessor's equipment. */
export function lostEquipment(before: Equipment, after: Equipment): string[] {
  const few = (items: readonly string[]): string => firstFew(items, 10);
  // python3.11 may become python3.12.
  const family = (name: string): string => name.replace(/\d[\d.]*/g, "#");
  const families = new Set(after.commands.filter((name) => !before.commands.includes(name)).map(family));
  const gone = before.commands.filter((name) => !after.commands.includes(name) && !families.has(family(name)));
  const broken = after.missingLibraries.filter((entry) => !before.missingLibraries.includes(entry));
  return [
    gone.length > 0 && `these programs are no longer on PATH: ${few(gone)}`,
    before.hasCaStore && !after.hasCaStore && "the CA store has gone, so the app cannot verify HTTPS servers",
    broken.length > 0 && `a shared library can no longer be found: ${few(broken)}`,
  ].filter((loss) => typeof loss === "string");
}
