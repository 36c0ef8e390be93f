import { Failure } from "../core/errors.ts";
import { showUrl } from "../core/http.ts";
import { excerpt } from "../core/text.ts";
import { labelOf } from "../plan/labels.ts";
import { isFailedLookup } from "../plan/tags.ts";
import type { FreshnessCheck } from "./assessment.ts";

const LONGEST_VERSION = 256;

/** Whether the app's makers have released another version. */
export const checkUpstream: FreshnessCheck = async ({ target, published: { labels }, recipe, web }) => {
  // Only the Containerfile tells the image's own labels from those that it inherits.
  const [url, filter] = (["upstreamUrl", "upstreamJq"] as const)
    .map((name) => labelOf(recipe().labels, name) && labelOf(labels, name));
  if (!url || !filter || target.variant.auto_version === false) return [];
  const version = labelOf(labels, "version");
  if (!version) throw new Failure("the published image has no version to compare with its upstream's");
  const latest = (await web.upstreamVersion(url, filter)).trim().split("\n", 1)[0]!.trim();
  if (!latest || latest.length > LONGEST_VERSION || isFailedLookup(latest)) {
    throw new Failure(
      `the filter ${excerpt(filter, 80)} gives ${excerpt(latest, 80)} for ${showUrl(url)}, which is not a version`,
    );
  }
  const plain = (text: string): string => text.replace(/^v/i, "");
  return plain(latest) === plain(version) ? [] : [{ message: `upstream has ${latest}, and the image has ${version}` }];
};
