import type { Arch } from "../../core/arch.ts";
import { timestamp } from "../../core/text.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import type { Plan } from "../../plan/plan.ts";
import type { RegistryClient } from "../../registry/client.ts";
import { downloadSize } from "../../registry/manifests.ts";
import { Malformed } from "../../registry/schemas.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import type { Artifact } from "../publish/artifacts.ts";
import { summariseChanges, withEntry } from "./history.ts";
import { readHistory, writeHistory } from "./records.ts";
import { rememberedImage, withdrawalsOf } from "./withdrawals.ts";

/** The reason of a release that is recorded afterwards. */
const UNKNOWN_REASON = "unknown";

/**
 * Puts the image that a variant's own tag holds at the head of its history, unless it is there. `reason` is known only
 * to the run that has just published `artifact`.
 */
export async function recordRelease(
  client: RegistryClient,
  { plan, artifact, arch, reason }: { plan: Plan; artifact: Artifact; arch: Arch; reason?: string },
): Promise<void> {
  const { project } = plan;
  const snapshot = new Snapshot(client);
  const where = { plan, variant: artifact.variant, snapshot };
  const owner = { variant: artifact.variant.tag, arch };
  const entries = await readHistory(snapshot, owner);
  // A malformed manifest must not block the push.
  const image = await taggedImage(where, arch)
    .catch((error: unknown) => error instanceof Malformed ? undefined : Promise.reject(error));
  const [last] = entries;
  if (!image || image.manifest.digest === last?.digest) return;
  const { digest, version, revision, created } = rememberedImage(project.name, image);
  const { images, rollbacks: { [owner.variant]: latest } } = await withdrawalsOf(where);
  const rollback = latest?.restored[arch]?.digest === digest ? latest : undefined;
  const known = digest === artifact.manifest.digest ? reason : undefined;
  const before = last && await snapshot.image(last.digest, arch);
  const entry = {
    time: rollback?.time ?? (known ? timestamp() : created ?? timestamp()),
    digest,
    version,
    revision,
    reason: rollback ? `rollback${rollback.reason ? `: ${rollback.reason}` : ""}` : known ?? UNKNOWN_REASON,
    changes: summariseChanges(project.name, { before, after: image }),
    download: before ? downloadSize(before.manifest, image.manifest) : undefined,
  };
  const withdrawn = images.map(({ digest }) => digest);
  await writeHistory(client, {
    ...owner,
    entries: withEntry(entries, { entry, limit: project.publish.history!, withdrawn }),
  });
}
