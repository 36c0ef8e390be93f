import { type Arch, parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { compareAppVersions } from "../pkg/version.ts";
import { labelOf } from "../plan/labels.ts";
import { RegistryClient } from "../registry/client.ts";
import type { Manifest } from "../registry/manifests.ts";
import { referenceTo } from "../tools/skopeo.ts";
import type { Parcel } from "./publication.ts";

/** The version of what a tag holds. For a list, it is that of the given architecture or else of its first image. */
async function versionAt(
  client: RegistryClient,
  { held, arch }: { held: Manifest; arch?: Arch },
): Promise<string | undefined> {
  const first = parseArch(held.manifests?.[0]?.platform?.architecture ?? "");
  const labels = held.manifests
    ? (await client.imageIn(held, arch ?? first ?? "amd64"))?.labels
    : (await client.config(held)).config?.Labels;
  return labelOf(labels ?? {}, "version");
}

async function doubtsAbout(
  client: RegistryClient,
  { parcel, tag, held }: { parcel: Parcel; tag: string; held: Manifest },
): Promise<string[]> {
  const { release, version } = parcel;
  const reference = referenceTo(client.repository, tag);
  // A tag that holds something broken must not keep its replacement out.
  const before = await versionAt(client, { held, arch: release?.target.arch }).catch((error: unknown) =>
    error instanceof Failure ? undefined : Promise.reject(error)
  );
  const platforms = held.manifests?.flatMap(({ platform }) => platform ? [platform.architecture] : []).join(", ");
  return [
    before && version && compareAppVersions(version, before) === -1 &&
    `${reference} is about to move back from version ${before} to ${version}`,
    release && held.manifests &&
    `${reference} is a manifest list (${platforms}) of version ${
      before ?? "unknown"
    }, and is about to become one ${release.target.arch} image of version ${version ?? "unknown"}`,
  ].filter((doubt) => typeof doubt === "string");
}

/**
 * Looks at what each tag holds now. Warns of a move that would harm its users, or refuses it with `failOnWarning`.
 * amd64's bare tags are dropped where they are manifest lists, since replacing one would take the other architectures away.
 */
export async function guardTags(
  client: RegistryClient,
  { parcels, failOnWarning }: { parcels: readonly Parcel[]; failOnWarning?: boolean },
): Promise<void> {
  const doubts = await allFinished(parcels.map(async (parcel) => {
    const held = await allFinished(parcel.tags.map(async (tag) => ({ tag, held: await client.manifest(tag) })));
    const listed = held.filter(({ tag, held }) => held?.manifests && parcel.release?.bareTags.includes(tag)).map((
      { tag },
    ) => tag);
    if (listed.length > 0) log.info(`leaving the list at ${listed.join(", ")} as it is; dbuild manifest updates it`);
    parcel.tags = parcel.tags.filter((tag) => !listed.includes(tag));
    return (await allFinished(
      held.map(async ({ tag, held }) =>
        held && !listed.includes(tag) ? await doubtsAbout(client, { parcel, tag, held }) : []
      ),
    )).flat();
  }));
  if (failOnWarning && doubts.flat().length > 0) {
    throw new Failures(doubts.flat().map((doubt) => ({ message: `${doubt}; --fail-on-warning refuses that` })));
  }
  doubts.flat().forEach(log.warn);
}
