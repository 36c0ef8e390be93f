import { join } from "node:path";
import { parseArch } from "../core/arch.ts";
import { CacheEntry } from "../core/cache.ts";
import { Failure, messageOf } from "../core/errors.ts";
import type { Workspace } from "../core/workspace.ts";
import { PKG_DATABASE, readFolders, readOwners } from "../pkg/database.ts";
import { ImageFiles } from "../tools/image_files.ts";
import type { ImageTree } from "../tools/image_tree.ts";
import type { Image } from "../tools/podman/images.ts";
import type { StoredImage } from "./built.ts";
import { isOpen, type Permissions, permissionsOf } from "./permissions.ts";
import { type Programs, programsOf } from "./programs.ts";

const DPKG_LIST = /^\/var\/lib\/dpkg\/info\/.*\.list$/;

/** What an image's files show without a start. */
export interface FileFacts extends Programs, Permissions {
  /** Those of the paths asked about which it has, and which every user may read. */
  readonly open: readonly string[];
}

function packagedFiles(tree: ImageTree, workspace: Pick<Workspace, "folder">): Pick<ReadonlySet<string>, "has"> {
  if (!tree.file(PKG_DATABASE)) {
    const lists = tree.entries.keys().filter((path) => DPKG_LIST.test(path));
    return new Set(lists.flatMap((list) => tree.read(list).toString().split("\n")));
  }
  const copy = join(workspace.folder("pkg"), "local.sqlite");
  Deno.writeFileSync(copy, tree.read(PKG_DATABASE));
  return new Set([...readOwners(copy).keys(), ...readFolders(copy)]);
}

/** Looks an image's files over, and for some `paths` among them. */
export function factsIn(
  tree: ImageTree,
  { image: { settings, architecture }, paths = [], workspace }: {
    image: Pick<Image, "settings" | "architecture">;
    paths?: readonly string[];
    workspace: Pick<Workspace, "folder">;
  },
): FileFacts {
  let packaged: ReturnType<typeof packagedFiles> | undefined;
  const isPackaged = (path: string): boolean => (packaged ??= packagedFiles(tree, workspace)).has(path);
  const root = { tree, settings, arch: parseArch(architecture) ?? architecture, isPackaged };
  return { ...programsOf(root), ...permissionsOf(root), open: paths.filter((path) => isOpen(tree, path)) };
}

/** The same for a stored image, once for each set of layers. `opened` saves opening its files again. */
export function fileFactsOf(
  { engine, image }: StoredImage,
  { opened, paths = [] }: { opened?: ImageFiles; paths?: readonly string[] } = {},
): Promise<FileFacts> {
  const { layers, architecture, settings: { Env, Volumes } } = image;
  const key = JSON.stringify([layers, architecture, Env, Volumes, paths]);
  return new CacheEntry<FileFacts>("file-facts-1", key).readOr(async () => {
    await using own = opened ? undefined : new ImageFiles(engine, image.id);
    try {
      return factsIn(await (opened ?? own!).tree(), { image, paths, workspace: engine.session.workspace });
    } catch (error) {
      engine.session.signal.throwIfAborted();
      throw error instanceof Failure ? error : new Failure(`cannot read the image's files: ${messageOf(error)}`);
    }
  });
}
