import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure } from "../../core/errors.ts";
import { isDigest, unique } from "../../core/text.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import { aliveIn, ATTACHMENT_TYPES, isOurs, listAttachments } from "../../registry/attachments.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Registries } from "../../registry/registries.ts";
import { Malformed } from "../../registry/schemas.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { type Artifact, type ImageTags, type Release, tagState, without } from "./artifacts.ts";
import type { Destinations } from "./destinations.ts";
import { immutableTag } from "./immutable.ts";
import { usableHistory } from "../history/records.ts";

const DOCUMENT_TITLES = { sbom: "SBOM", provenance: "provenance" } as const;

/** Something of a release that a repository lacks. */
export interface Gap {
  readonly artifact: Artifact;
  readonly isOnMirror: boolean;
  readonly message: string;
  /** The tag that has to be written. */
  readonly tag?: string;
  /** Whether that is a fixed alias of an image in the project's own registry. */
  readonly isAlias?: boolean;
  /** What a repair needs besides the registry: a tested build, or that or the operator's word that the image is ours. */
  readonly needs?: "build" | "trust";
}

/** How a release stands in its repositories. */
export interface RegistryState {
  /** Without the bare tags that hold a list. */
  readonly release: Release;
  readonly gaps: readonly Gap[];
  /** Why the mirror could not be read. */
  readonly mirrorFailure?: Failure;
  /** The repositories that cannot list attachments. */
  readonly unlistable: readonly string[];
}

/** One repository that is compared. */
interface Compared {
  readonly plan: Plan;
  readonly snapshot: Snapshot;
  readonly primary: RegistryClient;
  readonly destinations: Destinations;
  readonly isOnMirror: boolean;
  readonly unlistable: Set<string>;
}

type Lack = Omit<Gap, "artifact" | "isOnMirror">;

async function tagGaps(
  artifact: Artifact,
  { plan, snapshot, primary, destinations, isOnMirror }: Compared,
): Promise<Lack[]> {
  // Signatures and attachments belong to one digest.
  const acceptsEquivalent = !destinations.verifier && destinations.documents.length === 0;
  const each = await allFinished(artifact.tags.map(async (tag): Promise<Lack[]> => {
    const current = await contentOf(snapshot, { artifact, tag });
    const state = tagState(artifact, { plan, tag, current });
    if (state === "right" || (state === "equivalent" && acceptsEquivalent)) return [];
    const isStuck = (client: RegistryClient): boolean => {
      const { value: digest } = immutableTag(client, tag);
      return digest !== undefined && digest === current?.manifest.digest;
    };
    // The mirror keeps what the project's own registry keeps.
    if ([snapshot.client, primary].some(isStuck) && !current?.images.some((image) => artifact.isWithdrawn?.(image))) {
      return [];
    }
    const isAlias = !isOnMirror && !!artifact.arch && !artifact.bareTags.includes(tag) &&
      fixedTags(artifact.variant).some((alias) => tag === alias || tag === `${alias}-${artifact.arch}`);
    const what = isAlias ? "alias" : artifact.arch ? "tag" : "list";
    const wrong = !current ? "is missing" : artifact.arch ? "holds another image" : "does not name the current images";
    // The mirror follows the project's own registry, whatever it holds.
    const needs = state === "taken" && !isOnMirror ? "build" : undefined;
    return [{ message: `the ${what} ${tag} ${wrong}`, tag, isAlias, needs }];
  }));
  return each.flat();
}

/** What a tag holds. A malformed manifest must not block the push. */
export async function contentOf(
  snapshot: Snapshot,
  { artifact, tag }: { artifact?: Artifact; tag: string },
): ReturnType<Snapshot["content"]> {
  const manifest = await snapshot.manifest(tag);
  if (manifest && manifest.digest === artifact?.manifest.digest) return { manifest, images: artifact.images };
  return manifest && await snapshot.content(tag).catch((error: unknown) => {
    if (error instanceof Malformed) return { manifest, images: [] };
    throw error;
  });
}

async function documentGaps({ arch, manifest, label }: Artifact, place: Compared): Promise<Lack[]> {
  const { snapshot: { client }, destinations: { documents, verifier }, unlistable } = place;
  const wanted = arch ? documents : [];
  if (wanted.length === 0 && !verifier?.isSigstore) return [];
  const listing = await listAttachments(client, manifest.digest);
  if (listing.source === "nowhere") {
    unlistable.add(client.name);
    return [];
  }
  const ours = listing.entries.filter((entry) => isOurs(entry));
  const alive = await aliveIn(client, { ...listing, entries: ours });
  const missing = wanted.filter((name) => !alive.some((entry) => isOurs(entry, { type: ATTACHMENT_TYPES[name] })));
  const hasDeadBundle = verifier &&
    ours.some((entry) => entry.artifactType === ATTACHMENT_TYPES.bundle && !alive.includes(entry));
  return [...missing.map((name) => DOCUMENT_TITLES[name]), ...hasDeadBundle ? ["signed bundle"] : []]
    .map((title) => ({ message: `the ${title} of ${label} is not attached` }));
}

/** The tags of an artifact for which one of its images lacks this key's signature. */
export async function unsignedTags(
  { tags, images }: Artifact,
  { snapshot, destinations: { verifier } }: Pick<Compared, "snapshot" | "destinations">,
): Promise<string[]> {
  if (!verifier) return [];
  const signed = await allFinished(
    tags.map((tag) =>
      allFinished(images.map(({ manifest: { digest } }) => verifier.isSigned(snapshot, { digest, tag })))
    ),
  );
  return tags.filter((_, index) => signed[index]!.includes(false));
}

async function historyGaps(
  { arch, variant, manifest, label }: Artifact,
  { plan, snapshot, isOnMirror }: Compared,
): Promise<Lack[]> {
  if (!arch || isOnMirror || !plan.project.publish.history) return [];
  const [newest] = await usableHistory(snapshot, { variant: variant.tag, arch });
  return newest?.digest === manifest.digest ? [] : [{ message: `the history of ${label} lacks its current image` }];
}

async function gapsIn(release: Release, place: Compared): Promise<Gap[]> {
  const { isOnMirror, snapshot: { client } } = place;
  const each = await allFinished(release.map(async (artifact) => {
    const [tags, documents, history, unsigned] = await Promise.all([
      tagGaps(artifact, place),
      documentGaps(artifact, place),
      historyGaps(artifact, place),
      unsignedTags(artifact, place),
    ]);
    const signatures = unsigned.filter((tag) => !tags.some((gap) => gap.tag === tag))
      .map((tag) => ({ message: `the tag ${tag} is not signed with this key` }));
    return [...tags, ...documents, ...history, ...signatures].map((lack) => ({
      ...lack,
      artifact,
      isOnMirror,
      message: isOnMirror ? `on ${client.name}, ${lack.message}` : lack.message,
    }));
  }));
  return each.flat();
}

/** Those of amd64's bare tags that hold a manifest list. Replacing one would take the other architectures away. */
export async function listedTags(snapshot: Snapshot, { tags, bareTags }: ImageTags): Promise<string[]> {
  const bare = tags.filter((tag) => bareTags.includes(tag));
  const current = await allFinished(bare.map((tag) => snapshot.manifest(tag)));
  return bare.filter((_, index) => current[index]?.manifests);
}

/** Compares a release with what its repositories hold. It throws only if the project's own cannot be read. */
export async function compareRelease(
  planned: Release,
  { plan, destinations, registries }: { plan: Plan; destinations: Destinations; registries: Registries },
): Promise<RegistryState> {
  const { primary, mirror, verifier } = destinations;
  const unlistable = new Set<string>();
  const comparedAt = (name: string): Compared => ({
    plan,
    destinations,
    unlistable,
    snapshot: registries.snapshot(name, plan.registry),
    primary: registries.client(primary, plan.registry),
    isOnMirror: name !== primary,
  });
  const own = comparedAt(primary);
  const release = await allFinished(
    planned.map(async (artifact) => without(artifact, await listedTags(own.snapshot, artifact))),
  );
  if (mirror) registries.client(mirror, plan.registry).copiesAt = own.primary;
  const [here, there] = await Promise.all([
    gapsIn(release, own),
    mirror ? gapsIn(release, comparedAt(mirror)).catch(asFailure) : [],
  ]);
  const gaps = await allFinished([...here, ...there instanceof Failure ? [] : there].map(async (gap): Promise<Gap> => {
    // Anyone who can push can put an image under a tag. Only this key's signature shows that it passed our tests.
    const signed = await allFinished(
      [...gap.artifact.images, ...gap.artifact.linux ?? []].map(async ({ manifest: { digest }, foundAt }) =>
        // An image that a rollback puts back may have been signed before its tag got an architecture.
        !verifier || (await allFinished(
          unique([gap.artifact.variant.tag, ...isDigest(foundAt) ? [] : [foundAt]]).map((tag) =>
            verifier.isSigned(own.snapshot, { digest, tag })
          ),
        )).includes(true)
      ),
    );
    return { ...gap, needs: gap.needs ?? (signed.includes(false) ? "trust" : undefined) };
  }));
  return { release, gaps, mirrorFailure: there instanceof Failure ? there : undefined, unlistable: [...unlistable] };
}
