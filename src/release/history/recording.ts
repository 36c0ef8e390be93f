import type { Arch } from "../../core/arch.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { timestamp } from "../../core/text.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import type { Plan } from "../../plan/plan.ts";
import { isImmutable } from "../../registry/access.ts";
import type { RegistryClient } from "../../registry/client.ts";
import { downloadSize } from "../../registry/manifests.ts";
import type { Registries } from "../../registry/registries.ts";
import { ignoreMalformed } from "../../registry/schemas.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import type { Retried } from "../../tools/skopeo.ts";
import type { DocumentWriter } from "../attest/documents.ts";
import type { Artifact } from "../publish/artifacts.ts";
import type { VariantIn } from "../publish/releases.ts";
import { summariseChanges } from "./changes.ts";
import { withEntry } from "./history.ts";
import { previousTag, readHistory, StaleRecord, writeHistory } from "./records.ts";
import { rememberedImage, withdrawalsOf, withdrawnTest } from "./withdrawals.ts";

interface Recording {
  readonly plan: Plan;
  readonly registries: Registries;
  readonly artifact: Artifact;
  readonly writer: DocumentWriter;
}

/** With `publish.history`, puts the image that an artifact's own tag holds at the head of its history. */
export async function recordRelease(client: RegistryClient, recording: Recording): Promise<void> {
  const { plan, plan: { project }, registries, artifact, artifact: { arch }, writer } = recording;
  const limit = project.publish.history;
  if (!limit || !arch) return;
  const snapshot = new Snapshot(client);
  const where = { plan, variant: artifact.variant, snapshot };
  const owner = { variant: artifact.variant.tag, arch };
  const stored = await readHistory(snapshot, owner).catch(ignoreMalformed);
  // A malformed manifest must not block the push.
  const image = await taggedImage(where, arch).catch(ignoreMalformed);
  const last = stored?.[0];
  if (!image || image.manifest.digest === last?.digest) return;
  const { digest, version, revision, created } = rememberedImage(project.name, image);
  const { images, rollbacks: { [owner.variant]: latest } } = await withdrawalsOf(where);
  const rollback = latest?.restored[arch]?.digest === digest ? latest : undefined;
  const known = digest === artifact.manifest.digest ? writer.reasonFor(image) : undefined;
  const before = last && await snapshot.image(last.digest, arch);
  const target = plan.targets.find((target) => target.variant.tag === owner.variant && target.arch === arch);
  const entry = {
    time: rollback?.time ?? (known ? timestamp() : created ?? timestamp()),
    digest,
    version,
    revision,
    reason: rollback ? `rollback${rollback.reason ? `: ${rollback.reason}` : ""}` : known ?? "unknown",
    changes: before ? await summariseChanges({ before, after: image }, { plan, target, registries }) : "",
    download: before ? downloadSize(before.manifest, image.manifest) : undefined,
  };
  const withdrawn = images.map(({ digest }) => digest);
  if (!stored) log.warn(`the history of ${artifact.label} is damaged, so it starts anew`);
  const entries = withEntry(stored ?? [], { entry, limit, withdrawn });
  await writeHistory(snapshot, { ...owner, entries })
    .catch((error: unknown) => error instanceof StaleRecord ? recordRelease(client, recording) : Promise.reject(error));
}

/** An image that is about to take an architecture's own tag. */
interface Incoming extends Retried {
  readonly arch: Arch;
  /** The digest of its config. */
  readonly id?: string;
  /** For an image of a list, that list's tags. It replaces only an image that has none of its own. */
  readonly listTags?: readonly string[];
}

/** Where there is no history, tags the image that is about to be replaced, so that a rollback can find it. */
export async function keepOutgoing(where: VariantIn, { arch, id, listTags, beforeRetry }: Incoming): Promise<void> {
  const { plan, variant, snapshot: { client } } = where;
  const outgoing = plan.project.publish.history ? undefined : await taggedImage(where, arch).catch(ignoreMalformed);
  if (!outgoing || outgoing.manifest.config?.digest === id || listTags?.includes(outgoing.foundAt) === false) return;
  if (withdrawnTest(await withdrawalsOf(where), where)(outgoing)) return;
  const tag = previousTag({ variant: variant.tag, arch });
  // Reading it also lets the snapshot remember it for `restorePrevious`.
  if ((await where.snapshot.manifest(tag).catch(ignoreMalformed))?.digest === outgoing.manifest.digest) return;
  await client.tag(outgoing.manifest, { at: tag, beforeRetry }).catch((error: unknown) => {
    if (!isImmutable(error)) throw error;
    log.warn(`${client.name}:${tag} is immutable, so a rollback needs --to; let the tags that start with dbuild- move`);
  });
}

/** After a failure, gives that tag back to the image that it had in `where`'s snapshot, if nothing was replaced. */
export async function restorePrevious({ plan, variant, snapshot }: VariantIn, arch?: Arch): Promise<void> {
  if (!arch || plan.project.publish.history) return;
  const tag = previousTag({ variant: variant.tag, arch });
  const now = new Snapshot(snapshot.client);
  try {
    const tagged = taggedImage({ plan, variant, snapshot: now }, arch);
    const [before, kept, current] = await Promise.all([snapshot.manifest(tag), now.manifest(tag), tagged]);
    if (!before || before.digest === kept?.digest || kept?.digest !== current?.manifest.digest) return;
    await snapshot.client.tag(before, { at: tag });
  } catch (error) {
    ignoreFailure(error);
  }
}
