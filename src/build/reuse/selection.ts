// Works out which of a stage's files later stages take, by podman's rules. Nothing here reads or writes.

import { basename, dirname, join } from "node:path";
import { resolveLinks, withFolders } from "../../core/files.ts";
import { TAR_TYPES, type TarHeader } from "../../core/tar.ts";
import { unique } from "../../core/text.ts";
import type { StageSource } from "../../project/containerfile.ts";
import { matcher, nameMatcher } from "../../project/inputs.ts";

/** The paths that some sources take, with the folders and links that lead to them. */
export function selectPaths(files: ReadonlyMap<string, TarHeader>, sources: readonly StageSource[]): Set<string> {
  const children = Map.groupBy(files.keys().filter((path) => path !== "/"), dirname);
  const linkAt = (path: string): string | undefined =>
    files.get(path)?.type === TAR_TYPES.symlink ? files.get(path)!.link : undefined;
  const resolve = (path: string): string => resolveLinks(path, linkAt) || "/";
  const isFolder = (path: string): boolean => path === "/" || files.get(path)?.type === TAR_TYPES.folder;
  const below = (path: string): string[] => [path, ...(children.get(path) ?? []).flatMap(below)];

  const step = (folders: readonly string[], part: string): string[] => {
    if (!/[*?[]/.test(part)) return folders.map((folder) => join(folder, part));
    // Go negates a class only with `^`.
    const fits = nameMatcher(part.replaceAll("[!", "[\\!"));
    return unique(folders.flatMap((folder) => {
      const real = resolve(folder);
      // To podman 4, `**` is the same as `*`.
      const deep = part === "**" ? below(real).filter(isFolder) : [];
      const direct = (children.get(real) ?? []).filter((path) => fits(basename(path)));
      return [...deep, ...direct].map((path) => join(folder, path.slice(real.length)));
    }));
  };

  const selected = new Set<string>();
  const select = (path: string): void => withFolders(path).forEach((path) => files.has(path) && selected.add(path));
  for (const { path: source, excludes, isMount } of sources) {
    // podman matches these against the whole path in the stage, which it writes without the first slash.
    const isExcluded = matcher(excludes.filter((pattern) => !/^!?\//.test(pattern)));
    const start = join("/", source);
    for (const named of isMount ? [start] : start.split("/").reduce(step, ["/"])) {
      const real = resolve(named);
      const place = join(resolve(dirname(named)), basename(named));
      const isLink = linkAt(place) !== undefined;
      if (!isLink && !files.has(real) && real !== "/") continue;
      const shown = isLink ? real : named;
      const taken = isExcluded(named.slice(1)) && !isFolder(real)
        ? []
        : below(real).filter((path) => !isExcluded(join(shown, path.slice(real.length)).slice(1)));
      if (taken.length > 0) resolveLinks(named, (path) => (select(path), linkAt(path)));
      taken.forEach(select);
    }
  }
  return selected;
}
