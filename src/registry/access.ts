import { Failure, problemsOf } from "../core/errors.ts";
import type { Blobs, Repository, Retried } from "../tools/skopeo.ts";
import type { Manifest } from "./manifests.ts";
import type { Descriptor } from "./schemas.ts";

/** The largest manifest, config or attached document that dbuild reads from a registry. */
export const LARGEST_DOCUMENT = 64 * 1024 * 1024;
/** Harbor answers 412, Quay 409, and the others say so in words. */
const IMMUTABLE = /immutable|already exists|cannot be overwritten|HTTP (409|412)\b/i;
const HARBOR_POLICY = /PROJECTPOLICYVIOLATION/i;

/** The registry would not let us do it, with the login that we have or without one. */
export class Refused extends Failure {}

/** How to store a manifest. */
export interface Storing extends Retried {
  /** A tag, or its digest. */
  readonly at: string;
  /** Unset for a manifest whose parts the repository holds. */
  readonly blobs?: Blobs;
  /** Another repository, from which the manifest is cheaper to read. */
  readonly holder?: Repository;
}

/** Whether a write has failed because its tag may not move. */
export function isImmutable(error: unknown): boolean {
  return problemsOf(error).some(({ message, details = [] }) =>
    // The reference goes first, since an image may be called "immutable".
    !HARBOR_POLICY.test(message) && IMMUTABLE.test([message, ...details].join(" ").replace(/\S*\/\S*/g, ""))
  );
}

/** Says what to do if an answer is Harbor's refusal to show an image. */
export function policyAdvice(answer: string): string[] {
  const advice = "This Harbor project blocks unsigned or vulnerable images, but dbuild must read an upload back " +
    'before it can sign and tag it. Publish to a project without "Deployment security", and replicate from there.';
  return HARBOR_POLICY.test(answer) ? [advice] : [];
}

/** One way to read and write a repository: our own HTTPS client, or skopeo. */
export interface Access {
  /** The manifest under a tag or digest; undefined when the registry says that there is none. */
  manifest(at: string): Promise<Manifest | undefined>;
  /** The digest alone, which Docker Hub does not count as a pull. Null if there is none, and unset if it will not say. */
  digest(at: string): Promise<string | null | undefined>;
  /** All tags. A repository that does not exist has none. */
  tags(): Promise<readonly string[]>;
  /** The text of a manifest's config, or of one of its layers. */
  blob(blob: Descriptor, owner: Pick<Manifest, "digest" | "config">): Promise<string>;
  /** Writes an image's layers into a folder, each under its hash, and checks them against it. */
  saveLayers(image: Manifest, dir: string): Promise<void>;
  /** Stores a manifest, or points a tag at one. */
  put(manifest: Manifest, to: Storing): Promise<void>;
  /** What refers to a digest; undefined where the referrers API cannot be used. */
  referrers(digest: string): Promise<readonly Descriptor[] | undefined>;
  /** Deletes a manifest, where the registry allows that. */
  discard(digest: string): Promise<void>;
  /** Throws `Refused` unless the login may write to the repository. It stores nothing that a tag points to. */
  checkPush(): Promise<void>;
}
