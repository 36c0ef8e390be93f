import { Failure } from "../core/errors.ts";
import { showUrl } from "../core/http.ts";
import { excerpt } from "../core/text.ts";
import { isNewerRelease } from "../pkg/app_version.ts";
import { labelOf } from "../core/labels.ts";
import { isFailedLookup } from "../plan/tags.ts";
import { takesVersionFromPkg } from "../project/commands.ts";
import type { CheckInput, FreshnessCheck, Observation } from "./assessment.ts";

const LONGEST_VERSION = 256;

/** Such a variant can only follow FreeBSD's package, however far that lags behind. */
export function installsAppAsPackage({ target: { variant }, parsed }: CheckInput): boolean {
  const { labels } = parsed();
  const source = labelOf(labels, "pkgSource");
  if (source) return /^(true|pkg)$/i.test(source);
  return labelOf(labels, "pkgName") !== undefined || variant.containerfile.endsWith(".pkg") ||
    takesVersionFromPkg(parsed());
}

function unwatched(url: string, why: string): Observation[] {
  return [{ message: `the version at ${showUrl(url)}, because ${why}`, is: "unwatched" }];
}

/** The latest version that the app's makers have released, or else why that is not watched. */
export async function latestUpstream(input: CheckInput): Promise<string | Observation[]> {
  const { target, published: { labels }, parsed, web } = input;
  // Only the Containerfile tells the image's own labels from those that it inherits.
  const [url, labelled] = (["upstreamUrl", "upstreamJq"] as const).map((name) =>
    labelOf(parsed().labels, name) && labelOf(labels, name)
  );
  const filter = labelled ?? parsed().variables.UPSTREAM_JQ;
  if (!url) return [];
  if (installsAppAsPackage(input)) return unwatched(url, "the app is installed as a package");
  if (!filter) return unwatched(url, "no filter is given for it");
  if (target.variant.auto_version === false) return unwatched(url, "auto_version is off");
  const latest = (await web.upstreamVersion(url, filter)).trim().split("\n", 1)[0]!.trim();
  if (!latest || latest.length > LONGEST_VERSION || isFailedLookup(latest)) {
    throw new Failure(
      `the filter ${excerpt(filter, 80)} gives ${excerpt(latest, 80)} for ${showUrl(url)}, which is not a version`,
    );
  }
  return latest;
}

/** Whether the app's makers have released a newer version. */
export const checkUpstream: FreshnessCheck = async (input) => {
  const [latest, version] = [await latestUpstream(input), input.published.version];
  if (typeof latest !== "string") return latest;
  if (!version) throw new Failure("the published image has no version to compare with its upstream's");
  return isNewerRelease(latest, version) ? [{ message: `upstream has ${latest}, and the image has ${version}` }] : [];
};
