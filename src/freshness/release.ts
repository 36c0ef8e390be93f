// Whether all that goes with a published image is there: its tags, lists, signatures, attachments and mirror.

import type { Skips } from "../ci/skips.ts";
import { Memo } from "../core/cache.ts";
import { reasonOf } from "../core/errors.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import type { PlannedTarget } from "../plan/plan.ts";
import type { Project } from "../project/project.ts";
import type { Registries } from "../registry/registries.ts";
import { mirrorName } from "../release/publish/destinations.ts";
import type { RegistryState } from "../release/publish/gaps.ts";
import type { PublishSettings } from "../release/publish/publishing.ts";
import { repairSkips, stateOfVariant } from "../release/publish/repair.ts";
import type { Observation } from "./assessment.ts";

/** A target answers for its own image. What only needs repair, it also reports of its list and of unselected architectures. */
function observationsOf(
  { gaps, mirrorFailure, unlistable }: RegistryState,
  { plan, target }: PlannedTarget,
): Observation[] {
  const selected = plan.targets.map(({ arch }) => arch);
  const own = gaps.filter(({ artifact: { arch }, needs }) =>
    arch ? arch === target.arch || (!needs && !selected.includes(arch)) : needs !== "trust"
  );
  // A rebuild would sign the Linux image along with its list, although nothing here has tested it.
  const lacksLinux = gaps.some(({ artifact: { linux }, needs }) => linux?.length && needs === "trust") &&
    !gaps.some(({ artifact: { arch }, needs }) => arch && needs === "trust");
  const unsigned = "its manifest list, since this key has not signed a Linux image";
  return [
    ...lacksLinux ? [{ message: unsigned, is: "unwatched", needsAttention: true } as const] : [],
    ...own.map(({ message, isAlias, isOnMirror, needs, tag }): Observation => ({
      kind: isAlias ? "unpublished" : "incomplete",
      message,
      ...!needs && { repairable: true, tag: isOnMirror ? undefined : tag },
    })),
    ...mirrorFailure ? [{ message: reasonOf(mirrorFailure), is: "unchecked" as const }] : [],
    ...unlistable.map((name): Observation => ({
      message: `the attachments on ${name}, which cannot list them`,
      is: "unwatched",
    })),
  ];
}

/** The architectures of a variant share one look at it. */
const states = new WeakMap<Registries, Memo<Promise<RegistryState>>>();
const skips = new WeakMap<Project, Promise<Skips>>();

/** Compares a target's release with what the registries hold. */
export async function checkRelease(
  { plan, target, registries }: RegistryTarget,
  { signer, attach }: Pick<PublishSettings, "signer" | "attach">,
): Promise<Observation[]> {
  const { project, repository } = plan;
  const { variant } = target;
  const state = await states.getOrInsert(registries, new Memo()).get(`${repository}:${variant.tag}`, async () => {
    const maySkip = attach || project.publish.attach || mirrorName(plan);
    const skipped = maySkip ? await skips.getOrInsertComputed(project, () => repairSkips(project)) : {};
    return await stateOfVariant({ plan, registries, skips: skipped }, { signer, attach, variant });
  });
  return observationsOf(state, { plan, target });
}
