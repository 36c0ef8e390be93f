import { Failure } from "../core/errors.ts";
import { excerpt } from "../core/text.ts";
import { userlandVersion, VERSION_SCRIPT } from "../pkg/version.ts";
import { isFailedLookup } from "../plan/tags.ts";
import type { Project } from "../project/project.ts";
import type { ImageFiles } from "../tools/image_files.ts";

const LONGEST_VERSION = 256;

/** The file that tells an image's version. */
export function versionFile(type: Project["type"]): string {
  return type === "base" ? VERSION_SCRIPT : "/app/version";
}

/** Reads an image's version from its files, so that the host need not be able to run it. */
export async function readVersion(files: ImageFiles, type: Project["type"]): Promise<string | undefined> {
  const text = new TextDecoder().decode(await files.read(versionFile(type)));
  const line = type === "base" ? userlandVersion(text) : text.trim().split("\n", 1)[0];
  const version = line?.trim();
  if (version && (version.length > LONGEST_VERSION || /\p{Cc}/u.test(version) || isFailedLookup(version))) {
    throw new Failure(
      `has ${excerpt(version, 80)} in ${versionFile(type)}, which is not a version; ` +
        "check the step that looks the version up, and have it write one short line",
    );
  }
  return version || undefined;
}
