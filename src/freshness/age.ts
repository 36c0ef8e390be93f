// What a build fetches by itself cannot be watched. Only a limit on the image's age renews it.
import { Failure } from "../core/errors.ts";
import { MASK } from "../core/secrets.ts";
import { formatAge } from "../core/text.ts";
import { labelOf } from "../core/labels.ts";
import { fetchesOf } from "../project/commands.ts";
import { parseContainerfile } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { FreshnessCheck } from "./assessment.ts";

/** When an image was built. */
export function createdAt({ labels, config }: PublishedImage): string | undefined {
  return labelOf(labels, "created") ?? config.created ?? undefined;
}

/** Whether the image is older than `build.max_age`. */
export const checkAge: FreshnessCheck = ({ plan: { project: { maxAge } }, published, record }) => {
  if (!maxAge) return [];
  const age = Date.now() - Date.parse(record?.built ?? createdAt(published) ?? "");
  if (Number.isNaN(age)) throw new Failure("the published image does not say when it was built");
  return age > maxAge
    ? [{ message: `the image is ${formatAge(age)} old, and build.max_age is ${formatAge(maxAge)}` }]
    : [];
};

/** Names what the build fetches. */
export const nameFetches: FreshnessCheck = ({ target: { arch, buildArgs, givenArgs }, parsed }) => {
  // The status page is public, and a value from the command line may be a secret.
  const args = { ...buildArgs, ...Object.fromEntries(givenArgs.map((name) => [name, MASK])) };
  const shown = givenArgs.length > 0 ? parseContainerfile(parsed().text, { args, arch }) : parsed();
  return fetchesOf(shown).map((message) => ({ message, is: "unwatched" }));
};
