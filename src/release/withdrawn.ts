import type { Arch } from "../core/arch.ts";
import { formatAge, shortDigest } from "../core/text.ts";
import type { HeldImage, Hold } from "../registry/schemas.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { type Origin, originOf } from "./direction.ts";

/** The hold on one architecture of a variant. */
export type ImageHold = Omit<Hold, "images"> & Hold["images"][string];

/** What a hold remembers of an image of this project. */
export function heldImage(name: string, image: PublishedImage): HeldImage {
  const { version, source, committed } = originOf(name, image);
  return { digest: image.manifest.digest, version, source, committed };
}

/** The hold on an image, while its tag names the restored or a withdrawn one. Any later release has lifted it. */
export function holdOn(
  hold: Hold | undefined,
  { arch, digest }: { arch: Arch; digest?: string },
): ImageHold | undefined {
  const own = hold?.images[arch];
  if (!own || ![own.restored, ...own.withdrawn].some((image) => image.digest === digest)) return undefined;
  return { time: hold.time, reason: hold.reason, ...own };
}

/** Whether a new image may be published in spite of a hold. `hasNewSource` is unset if the checkout cannot tell. */
export function liftsHold({ restored, withdrawn }: ImageHold, built: Origin & { hasNewSource?: boolean }): boolean {
  if (built.version && ![restored, ...withdrawn].some(({ version }) => version === built.version)) return true;
  // A clone that lags behind has another source too, and that is no fix.
  const isOlder = withdrawn.some(({ committed = NaN }) => (built.committed ?? NaN) < committed);
  if (isOlder || withdrawn.some(({ source }) => source && source === built.source)) return false;
  return built.hasNewSource ?? withdrawn.every(({ source }) => source && built.source);
}

/** Says what a hold is about. */
export function describeHold({ time, reason, restored, withdrawn }: ImageHold): string {
  const [from, to] = [withdrawn[0], restored].map((image) =>
    image?.version && withdrawn[0]?.version !== restored.version ? image.version : image && shortDigest(image.digest)
  );
  const age = formatAge(Date.now() - Date.parse(time));
  return `rolled back ${age} ago, from ${from} to ${to}${reason ? `: ${reason}` : ""}`;
}
