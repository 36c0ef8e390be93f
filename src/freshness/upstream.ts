import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { showUrl } from "../core/http.ts";
import { excerpt } from "../core/text.ts";
import { isNewerRelease, isSameRelease } from "../pkg/app_version.ts";
import { labelOf } from "../core/labels.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { PlannedTarget } from "../plan/plan.ts";
import { isFailedLookup } from "../plan/tags.ts";
import { takesVersionFromPkg } from "../project/commands.ts";
import { readContainerfile } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { CheckInput, Observation } from "./assessment.ts";
import type { WebSources } from "./web_sources.ts";

const LONGEST_VERSION = 256;
const ARGUMENT = "UPSTREAM_VERSION";
/** A Containerfile puts the version into commands and addresses, often without quotes. */
const PLAIN_VERSION = /^(?!.*\.\.)[\w@][\w.+~:@/-]*$/;

/** The address of some JSON, and the jq filter that takes the version from it. */
type Source = { url: string; filter: string };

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

async function lookUp(web: WebSources, { url, filter }: Source): Promise<string> {
  const latest = (await web.upstreamVersion(url, filter)).trim().split("\n", 1)[0]!.trim();
  if (!latest || latest.length > LONGEST_VERSION || isFailedLookup(latest)) {
    throw new Failure(
      `the filter ${excerpt(filter, 80)} gives ${excerpt(latest, 80)} for ${showUrl(url)}, which is not a version`,
    );
  }
  return latest;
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
  if (target.buildArgs[ARGUMENT] && parsed().declared.includes(ARGUMENT)) return unwatched(url, `${ARGUMENT} pins it`);
  return await lookUp(web, { url, filter });
}

/** Whether the app's makers have released a newer version. */
export async function checkUpstream(input: CheckInput): Promise<Observation[]> {
  const [latest, version] = [await latestUpstream(input), input.published.version];
  if (typeof latest !== "string") return latest;
  if (!version) throw new Failure("the published image has no version to compare with its upstream's");
  if (!isNewerRelease(latest, version)) return [];
  return [{ message: `upstream has ${latest}, and the image has ${version}`, version: latest }];
}

/** Where to look up a target's `UPSTREAM_VERSION`, and its default; undefined unless dbuild passes that argument. */
export function versionSource({ plan, target }: PlannedTarget): Source & { preset?: string } | undefined {
  const { labels, variables, declared } = readContainerfile(plan.project.dir, target);
  const [url, filter] = [labelOf(labels, "upstreamUrl"), labelOf(labels, "upstreamJq") ?? variables.UPSTREAM_JQ];
  const isOpen = declared.includes(ARGUMENT) && !target.buildArgs[ARGUMENT];
  return url && filter && isOpen ? { url, filter, preset: variables[ARGUMENT] } : undefined;
}

/** The `UPSTREAM_VERSION` to pass to a build, if it takes one: that of the image to `keep`, or else the latest. */
export async function versionToBuild(
  { plan, target }: PlannedTarget,
  { web, keep }: { web: WebSources; keep?: PublishedImage },
): Promise<string | undefined> {
  const source = versionSource({ plan, target });
  if (!source) return undefined;
  const refuse = (why: string): never => {
    throw new Failure(
      `${target.label} has no version to build: ${why}; to name one, pass --build-arg ${ARGUMENT}=VERSION`,
    );
  };
  const latest = (): Promise<string> =>
    lookUp(web, source).catch((error: unknown) => refuse(reasonOf(asFailure(error))));
  // An image whose build was given no version has the argument's default, or one that it has looked up itself.
  const spell = async (own: string): Promise<string> => {
    const { preset } = source;
    const model = preset && isSameRelease(preset, own) ? preset : await latest();
    return isSameRelease(model, own) ? model : own.replace(/^\D*(?=\d+\.)/, () => /^\D*/.exec(model)![0]);
  };
  const version = (keep && buildRecordOf(plan.project.name, keep)?.upstream) ??
    await (keep?.version ? spell(keep.version) : latest());
  return PLAIN_VERSION.test(version)
    ? version
    : refuse(`${excerpt(version, 80)} is not safe in a command or an address`);
}
