import { run, stdoutOf } from "../core/process.ts";

const BLOCK = 512;

/** The content of an archive's first entry, or undefined when that is not a regular file. */
export function firstFileOf(archive: Uint8Array): Uint8Array | undefined {
  const field = (start: number, length: number): string =>
    new TextDecoder().decode(archive.subarray(start, start + length));
  for (let at = 0; at + BLOCK <= archive.length;) {
    const size = parseInt(field(at + 124, 12), 8) || 0;
    const type = field(at + 156, 1);
    if (type === "0") return archive.subarray(at + BLOCK, at + BLOCK + size);
    // Extended headers and long names describe the entry that follows them.
    if (!"xgLK".includes(type)) return undefined;
    at += BLOCK + Math.ceil(size / BLOCK) * BLOCK;
  }
  return undefined;
}

/** Unpacks a root file system into a folder that this user can then read and remove in full. */
export async function unpackRootfs(
  archive: string,
  { into, signal }: { into: string; signal: AbortSignal },
): Promise<void> {
  // GNU tar and bsdtar both refuse to write through links or outside the folder.
  const tar = ["tar", "-x", "-f", archive, "-C", into, "--no-same-owner", "--no-same-permissions"];
  try {
    stdoutOf("unpack the image", await run(tar, { signal }));
  } finally {
    await run(["chmod", "-R", "u+rwX", into]);
  }
}
