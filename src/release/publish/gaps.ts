import { CacheEntry } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure } from "../../core/errors.ts";
import { isDigest, unique } from "../../core/text.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import { aliveIn, ATTACHMENT_TYPES, isOurs } from "../../registry/attachments.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Registries } from "../../registry/registries.ts";
import { ignoreMalformed } from "../../registry/schemas.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { usableHistory } from "../history/records.ts";
import { type Artifact, type ImageTags, type Release, tagState, without } from "./artifacts.ts";
import type { Destinations } from "./destinations.ts";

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

/** The digest on which a registry has kept a version tag, so that later runs on this machine do not try again. */
export function immutableTag(client: RegistryClient, tag: string): CacheEntry<string> {
  return new CacheEntry("immutable-tags", `${client.name}:${tag}`);
}

async function tagGaps(artifact: Artifact, place: Compared): Promise<Lack[]> {
  const { plan, snapshot, primary, destinations, isOnMirror } = place;
  // Signatures and attachments belong to one digest.
  const acceptsEquivalent = !destinations.verifier && destinations.documents.length === 0;
  const each = await allFinished(artifact.tags.map(async (tag): Promise<Lack[]> => {
    const current = await contentOf(snapshot, { artifact, tag });
    const state = tagState(artifact, { plan, tag, current });
    if (state === "right" || (state === "equivalent" && acceptsEquivalent)) return [];
    // The mirror keeps what the project's own registry keeps.
    const isStuck = current &&
      [snapshot.client, primary].some((client) => immutableTag(client, tag).value === current.manifest.digest);
    if (isStuck && !current.images.some((image) => artifact.isWithdrawn?.(image))) return [];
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
  return manifest && (await snapshot.content(tag).catch(ignoreMalformed) ?? { manifest, images: [] });
}

/** Some artifacts, with only those of their tags that hold their images. */
export function withHeldTags(
  artifacts: readonly Artifact[],
  { plan, snapshot }: Pick<Compared, "plan" | "snapshot">,
): Promise<Artifact[]> {
  return allFinished(artifacts.map(async (artifact) => {
    const held = await allFinished(artifact.tags.map(async (tag) => {
      const state = tagState(artifact, { plan, tag, current: await contentOf(snapshot, { artifact, tag }) });
      return state === "right" || state === "equivalent" ? [tag] : [];
    }));
    return { ...artifact, tags: held.flat() };
  }));
}

async function documentGaps({ arch, manifest, label }: Artifact, place: Compared): Promise<Lack[]> {
  const { snapshot, snapshot: { client }, destinations: { documents, verifier }, unlistable } = place;
  const wanted = arch ? documents : [];
  if (wanted.length === 0 && !verifier?.isSigstore) return [];
  const listing = await snapshot.attachments(manifest.digest);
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
  const signaturesFor = (tag: string): Promise<boolean[]> =>
    allFinished(images.map(({ manifest: { digest } }) => verifier.isSigned(snapshot, { digest, tag })));
  const signed = await allFinished(tags.map(signaturesFor));
  return tags.filter((_, index) => signed[index]!.includes(false));
}

async function historyGaps({ arch, variant, manifest, label }: Artifact, place: Compared): Promise<Lack[]> {
  const { plan, snapshot, isOnMirror } = place;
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
    const where = isOnMirror ? `on ${client.name}, ` : "";
    return [...tags, ...documents, ...history, ...signatures]
      .map((lack) => ({ ...lack, artifact, isOnMirror, message: where + lack.message }));
  }));
  return each.flat();
}

/** Those of amd64's bare tags that hold a manifest list. Replacing one would take the other architectures away. */
export async function listedTags(snapshot: Snapshot, { tags, bareTags }: ImageTags): Promise<string[]> {
  const bare = tags.filter((tag) => bareTags.includes(tag));
  const current = await allFinished(bare.map((tag) => snapshot.manifest(tag)));
  return bare.filter((_, index) => current[index]?.manifests);
}

/** Some images and lists, without those tags. */
export function withoutListedTags<C extends ImageTags>(snapshot: Snapshot, claims: readonly C[]): Promise<C[]> {
  return allFinished(claims.map(async (claim) => without(claim, await listedTags(snapshot, claim))));
}

/** Anyone who can push can put an image under a tag. Only this key's signature shows that it passed our tests. */
async function isTrusted({ variant, images, linux = [] }: Artifact, place: Compared): Promise<boolean> {
  const { snapshot, destinations: { verifier } } = place;
  if (!verifier) return true;
  const signed = await allFinished([...images, ...linux].map(({ manifest: { digest }, foundAt }) => {
    // An image that a rollback puts back may have been signed before its tag got an architecture.
    const tags = unique([variant.tag, ...isDigest(foundAt) ? [] : [foundAt]]);
    return allFinished(tags.map((tag) => verifier.isSigned(snapshot, { digest, tag })));
  }));
  return signed.every((byTag) => byTag.includes(true));
}

/** Compares a release with what its repositories hold. It throws only if the project's own cannot be read. */
export async function compareRelease(
  planned: Release,
  { plan, destinations, registries }: { plan: Plan; destinations: Destinations; registries: Registries },
): Promise<RegistryState> {
  const { primary, mirror } = destinations;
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
  const release = await withoutListedTags(own.snapshot, planned);
  if (mirror) registries.client(mirror, plan.registry).copiesAt = own.primary;
  const [here, there] = await Promise.all([
    gapsIn(release, own),
    mirror ? gapsIn(release, comparedAt(mirror)).catch(asFailure) : [],
  ]);
  const trusted = new Map<Artifact, Promise<boolean>>();
  const gaps = await allFinished([...here, ...there instanceof Failure ? [] : there].map(async (gap): Promise<Gap> => {
    if (gap.needs || await trusted.getOrInsertComputed(gap.artifact, () => isTrusted(gap.artifact, own))) return gap;
    return { ...gap, needs: "trust" };
  }));
  return { release, gaps, mirrorFailure: there instanceof Failure ? there : undefined, unlistable: [...unlistable] };
}
