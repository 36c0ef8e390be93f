/** Folders that many programs share, so that each folder in them stands for itself. */
const SHARED = /^(\/(opt|srv|home|var(\/(db|lib|www))?|usr(\/local)?(\/(lib|libexec|share|www))?))?$/;
/** An app's libraries change less often than the app. */
const LIBRARIES = /^.*?\/(node_modules|site-packages|vendor)(?=\/)/;

/** The folder with which a file is counted. It depends on the path alone, so it is the same in every release. */
export function folderOf(path: string): string {
  let folder = "";
  for (const name of path.split("/").slice(1, -1)) if (SHARED.test(folder)) folder += `/${name}`;
  return LIBRARIES.exec(path)?.[0] ?? (folder || "/");
}
