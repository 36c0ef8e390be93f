import type { Arch } from "../core/arch.ts";
import { timestamp } from "../core/text.ts";
import { releaseNameOf, summariseChanges, withEntry } from "./history.ts";
import { holdOn } from "./withdrawn.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import type { Artifact } from "./artifacts.ts";
import { archSuffix } from "../plan/tags.ts";
import type { RegistryClient } from "../registry/client.ts";
import { readHistory, readHold, writeHistory } from "./records.ts";
import { Malformed } from "../registry/schemas.ts";
import { Snapshot } from "../registry/snapshot.ts";

/** The reason of a release that is recorded afterwards. */
const UNKNOWN_REASON = "unknown";

/**
 * Puts the image that a variant's own tag holds at the head of its history, unless it is there.
 * `reason` is known only to the run that has just published `artifact`.
 */
export async function recordRelease(
  client: RegistryClient,
  { plan: { project }, artifact, arch, reason }: { plan: Plan; artifact: Artifact; arch: Arch; reason?: string },
): Promise<void> {
  const snapshot = new Snapshot(client);
  const owner = { variant: artifact.variant.tag, arch };
  const entries = await readHistory(snapshot, owner);
  // Something that is no image must not keep its replacement out.
  const image = await snapshot.variantImage({
    tag: owner.variant,
    suffix: archSuffix(arch, project),
    arch,
  })
    .catch((error: unknown) => error instanceof Malformed ? undefined : Promise.reject(error));
  const [last] = entries;
  if (!image || image.manifest.digest === last?.digest) return;
  const name = releaseNameOf(image);
  const hold = holdOn(await readHold(snapshot, owner.variant), { arch, digest: name.digest });
  const rollback = hold?.restored.digest === name.digest ? hold : undefined;
  const known = name.digest === artifact.manifest.digest ? reason : undefined;
  const entry = {
    time: rollback?.time ?? (known ? timestamp() : labelOf(image.labels, "created") ?? timestamp()),
    ...name,
    reason: rollback ? `rollback${rollback.reason ? `: ${rollback.reason}` : ""}` : known ?? UNKNOWN_REASON,
    changes: summariseChanges(project.name, { before: last && await snapshot.image(last.digest, arch), after: image }),
  };
  const withdraws = rollback?.withdrawn.at(-1)?.digest;
  await writeHistory(client, {
    ...owner,
    entries: withEntry(entries, { entry, limit: project.publish.history!, withdraws }),
  });
}
