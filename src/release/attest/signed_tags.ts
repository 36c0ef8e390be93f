// A tag that is signed never moves to an unsigned image, whose pull would fail for every user who checks.

import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import type { Project } from "../../project/project.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { listTags } from "../../tools/podman/hosts.ts";
import type { Artifact } from "../publish/artifacts.ts";
import type { Destinations } from "../publish/destinations.ts";
import { isSignatureBundle } from "./bundles.ts";
import { KEY_ADVICE, signaturesOf, signedTags } from "./signer.ts";

const ADVICE = `${KEY_ADVICE}, or set publish.public_key to false if this run is meant to publish unsigned`;

/** Tags, and what they are to hold. Before its upload, an image has only an id. */
type Claim = Pick<Artifact, "tags"> & Partial<Pick<Artifact, "manifest" | "images">> & { image?: { id: string } };

interface Terms {
  readonly project: Project;
  readonly destinations: Destinations;
}

function mayLoseSignatures({ project, destinations: { verifier } }: Terms): boolean {
  return !verifier?.isSigstore && project.publish.public_key !== false;
}

/** Whether anyone has signed a digest, in podman's format or as a bundle. */
async function hasSignature(snapshot: Snapshot, digest: string): Promise<boolean> {
  if ((await signaturesOf(snapshot, digest))?.layers?.length) return true;
  const { entries } = await snapshot.attachments(digest);
  // cosign leaves the annotations out of an index, so only the manifest has them.
  const referrers = await allFinished(entries.map(async (e) => e.annotations ? e : await snapshot.manifest(e.digest)));
  return referrers.some((referrer) => isSignatureBundle(referrer?.annotations));
}

async function losesSignature(snapshot: Snapshot, { claim, tag }: { claim: Claim; tag: string }): Promise<boolean> {
  const { manifest, images = [], image } = claim;
  const current = await snapshot.manifest(tag);
  if (!current || current.digest === manifest?.digest || !await hasSignature(snapshot, current.digest)) return false;
  if (!manifest) return current.config?.digest !== `sha256:${image?.id}`;
  const namesTag = async ({ digest }: { digest: string }): Promise<boolean> =>
    (await signedTags(snapshot, { digest })).includes(tag);
  // podman accepts only a signature that names the tag, and looks for it on the image.
  if (!await namesTag(current)) return !await hasSignature(snapshot, manifest.digest);
  return (await allFinished([manifest, ...images.map((each) => each.manifest)].map(namesTag))).includes(false);
}

/** Throws if a run that does not sign would move a signed tag to an image that is not signed for it. */
export async function checkSignedTags(
  claims: readonly Claim[],
  { snapshot, ...terms }: Terms & { snapshot: Snapshot },
): Promise<void> {
  if (!mayLoseSignatures(terms)) return;
  const each = await allFinished(
    claims.flatMap((claim) => claim.tags.map(async (tag) => await losesSignature(snapshot, { claim, tag }) ? tag : [])),
  );
  const tags = unique(each.flat()).join(", ");
  if (!tags) return;
  const { name } = snapshot.client;
  throw new Failure(`${name} is signed, but what would replace it has no signature for ${tags}; ${ADVICE}`);
}

/** The same where only podman reaches the registry. It can list tags, but cannot tell which of them are signed. */
export async function checkHasNoSignatures(engine: Engine, terms: Terms): Promise<void> {
  const { primary } = terms.destinations;
  if (mayLoseSignatures(terms) && (await listTags(engine, primary)).some((tag) => /^sha256-\w+\.sig$/.test(tag))) {
    throw new Failure(`${primary} holds signatures, which its tags may lose; install skopeo and ${ADVICE}`);
  }
}
