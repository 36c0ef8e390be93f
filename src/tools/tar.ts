import { run, stdoutOf } from "../core/process.ts";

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
