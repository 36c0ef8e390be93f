// What a build fetches by itself cannot be watched. Only a limit on the image's age renews it.
import { Failure } from "../core/errors.ts";
import { formatAge } from "../core/text.ts";
import { labelOf } from "../core/labels.ts";
import { fetchesOf } from "../project/commands.ts";
import { withMaskedArguments } from "../project/containerfile.ts";
import { DEFAULT_MAX_AGE_MS } from "../project/project.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { CheckInput, Observation, Reason } from "./assessment.ts";

/** When an image was built. */
export function createdAt({ labels, config }: PublishedImage): string | undefined {
  return labelOf(labels, "created") ?? config.created ?? undefined;
}

/** podman's own time for an image, unless `SOURCE_DATE_EPOCH` has set it, which leaves no fraction of a second. */
function clockTime({ config: { created } }: PublishedImage): string | undefined {
  return created?.includes(".") ? created : undefined;
}

/** Whether the image, or a stage that it has reused, is older than `build.max_age`. Unwatched inputs give that a default. */
export function checkAge(input: CheckInput, unwatched: readonly Reason[]): Observation[] {
  const { plan: { project }, published, record } = input;
  const isBlind = unwatched.some(({ kind }) => kind !== "incomplete" && kind !== "upstream");
  const maxAge = project.maxAge ?? (isBlind ? DEFAULT_MAX_AGE_MS : Infinity);
  if (maxAge === Infinity) return [];
  const built = record?.built ?? (project.maxAge ? createdAt(published) : clockTime(published));
  if (project.maxAge && Number.isNaN(Date.parse(built ?? ""))) {
    throw new Failure("the published image does not say when it was built");
  }
  const parts = [
    { what: "the image", built },
    ...(record?.stages ?? []).map(({ name, built }) => ({ what: `the stage ${name}`, built })),
  ];
  const ages = parts.map(({ what, built = "" }) => ({ what, age: Date.now() - Date.parse(built) }));
  const old = ages.find(({ age }) => age > maxAge);
  if (!old) return [];
  const limit = formatAge(maxAge) + (project.maxAge ? "" : " for an image with unwatched inputs");
  return [{ message: `${old.what} is ${formatAge(old.age)} old, and build.max_age is ${limit}` }];
}

/** Names what the build fetches. */
export function nameFetches({ target, parsed }: CheckInput): Observation[] {
  // The status page is public.
  const shown = withMaskedArguments(parsed(), target);
  return fetchesOf(shown).map((message) => ({ message, is: "unwatched" }));
}
