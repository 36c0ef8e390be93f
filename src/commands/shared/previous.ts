// What `previous` stands for as a side of `diff`.
import { type Arch, HOST_ARCH } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import { planProject } from "../../pipeline/planning.ts";
import { labelOf } from "../../core/labels.ts";
import type { Plan } from "../../plan/plan.ts";
import { findProjectDir } from "../../project/locate.ts";
import { remoteName } from "../../project/names.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { earlierReleases } from "../../release/history/history.ts";
import { ownSnapshot } from "../../release/published.ts";
import { previousTag, readHistory } from "../../release/history/records.ts";
import { projectAt, type Selection } from "../../fleet/projects.ts";
import { isDocument, type SourceOptions } from "./operands.ts";

/** The operand. */
export const PREVIOUS = "previous";

/** A published image, by a tag that names it. */
interface Named {
  readonly snapshot: Snapshot;
  readonly tag: string;
  /** Unset for an image that is named in full. */
  readonly plan?: Plan;
  readonly arch: Arch;
}

/** The other side if that is an image in a registry, and otherwise each selected image of the project. */
async function subjectsOf(
  other: string | undefined,
  options: SourceOptions & { selection: Selection },
): Promise<Named[]> {
  const { registries, own, arch = HOST_ARCH, selection } = options;
  const name = other?.includes("/") && !isDocument(other) ? remoteName(other.replace(/^docker:\/\//, "")) : undefined;
  if (name && !name.at.startsWith("build-")) {
    return [{ snapshot: registries.snapshot(name.repository, own), tag: name.at, arch }];
  }
  const project = projectAt(findProjectDir(Deno.cwd()), selection);
  const variants = project.variants.some(({ tag }) => tag === other) ? [other!] : selection.variants;
  const plan = await planProject(project, { ...selection, variants });
  return plan.targets.map((target) => ({
    plan,
    arch: target.arch,
    snapshot: ownSnapshot({ plan, registries }),
    tag: target.variant.tag,
  }));
}

/** The pairs to compare, with `previous` replaced. Alone, or beside a variant's tag, it is compared with what is published. */
export async function withPrevious(
  given: readonly string[],
  options: SourceOptions & { selection: Selection },
): Promise<{ operands: string[]; arch: Arch }[]> {
  const other = given.find((operand) => operand !== PREVIOUS);
  return await allFinished((await subjectsOf(other, options)).map(async ({ snapshot, tag, plan, arch }) => {
    const { name } = snapshot.client;
    const image = await (plan ? taggedImage({ plan, variant: { tag }, snapshot }, arch) : snapshot.image(tag, arch));
    const variant = labelOf(image?.labels ?? {}, "variant") ?? tag;
    const [previous] = image
      ? earlierReleases(await readHistory(snapshot, { variant, arch }), image.manifest.digest)
      : [];
    const digest = (previous ?? await snapshot.manifest(previousTag({ variant, arch })))?.digest;
    if (!image || !digest || digest === image.manifest.digest) {
      throw new Failure(`${name}:${tag} has no previous release in its history; name the older image by tag or digest`);
    }
    const [first = "", second = tag] = given;
    const resolved = (operand: string): string =>
      operand === PREVIOUS
        ? `docker://${name}@${digest}`
        : operand === tag
        ? `docker://${name}:${image.foundAt}`
        : operand;
    return { operands: [first, second].map(resolved), arch };
  }));
}
