import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { excerpt } from "../core/text.ts";
import { userlandVersion, VERSION_SCRIPT } from "../pkg/version.ts";
import type { Target } from "../plan/plan.ts";
import { isFailedLookup } from "../plan/tags.ts";
import type { Project } from "../project/project.ts";
import type { ImageFiles } from "../tools/image_files.ts";
import { blame } from "./podman_build.ts";

const LONGEST_VERSION = 256;

/** Reads an image's version from its files, so that the host need not be able to run it. */
export async function findVersion(
  files: ImageFiles,
  { target, project }: { target: Target; project: Project },
): Promise<string | undefined> {
  if (target.variant.auto_version === false) return undefined;
  const file = project.type === "base" ? VERSION_SCRIPT : "/app/version";
  const text = new TextDecoder().decode(await files.read(file).catch(blame(target)));
  const version = project.type === "base" ? userlandVersion(text) : text.trim().split("\n", 1)[0]!.trim();
  if (!version) log.warn(`${target.label} has no version in ${file}, so it gets no version tag`);
  else if (version.length > LONGEST_VERSION || /\p{Cc}/u.test(version) || isFailedLookup(version)) {
    throw new Failure(
      `${target.label} has ${excerpt(version, 80)} in ${file}, which is not a version; ` +
        "check the step that looks the version up, and have it write one short line",
    );
  }
  return version || undefined;
}
