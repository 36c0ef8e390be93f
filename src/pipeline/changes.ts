// Whether a project's files have changed since an image was built.

import { normalize, resolve } from "node:path";
import { unfinishedBuild } from "../build/attempts.ts";
import { checkoutFaults } from "../build/checkout.ts";
import { allFinished } from "../core/concurrency.ts";
import { isFile } from "../core/files.ts";
import { changedSinceBuild } from "../freshness/source.ts";
import { buildRecordOf, type UsedParent } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Plan } from "../plan/plan.ts";
import { readContainerfile, withSources } from "../project/containerfile.ts";
import { modesHash } from "../project/fingerprint.ts";
import { inputsOf } from "../project/inputs.ts";
import type { Project } from "../project/project.ts";
import { sourceEntries } from "../project/sources.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { inspectImage } from "../tools/podman/images.ts";
import { buildAll, type BuildOptions } from "./building.ts";
import { storedImages } from "./images.ts";
import type { ProjectRun } from "./run.ts";
import { storedSiblings } from "./siblings.ts";
import { staleFiles } from "./uncommitted.ts";

/** The parts of a built image's source that have changed since. */
async function editedParts(
  { dir, name }: Project,
  { target, image, engine }: BuiltImage,
): Promise<string[]> {
  const record = buildRecordOf(name, image);
  if (!record || !isFile(resolve(dir, target.variant.containerfile))) return [];
  return await changedSinceBuild(record, { dir, target, host: engine });
}

/** Says what has changed since a stored image was built, if anything has. */
export async function whyStale({ project }: Plan, built: BuiltImage): Promise<string | undefined> {
  const isOfThisRun = built.ms !== undefined;
  const changed = isOfThisRun ? [] : await editedParts(project, built);
  return changed.length > 0 ? `${built.target.label} was built before ${changed.join(" and ")} changed` : undefined;
}

/** The faults of today's checkout, if a stored image was built from the same. Not every image has them on record. */
export async function faultsOfCheckout(plan: Plan, built: BuiltImage): Promise<string[]> {
  const { project: { dir } } = plan;
  const file = normalize(built.target.variant.containerfile);
  if (built.ms !== undefined || !isFile(resolve(dir, file))) return [];
  const stale = (await staleFiles(plan)).filter((own) => own.file === file && !own.isOnlyLabels);
  const faults = [...await checkoutFaults(inputsOf(dir, built.target)), ...stale.map(({ message }) => message)];
  return faults.length > 0 && await whyStale(plan, built) ? [] : faults;
}

/** Whether the store now has another image under a parent's name. */
async function hasMoved(engine: Engine, { reference, id, architecture }: UsedParent): Promise<boolean> {
  const named = await inspectImage(engine, reference);
  // The architectures of a parent share one name in a store.
  if (!named || `sha256:${named.id}` === id || named.architecture !== architecture) return false;
  // A run that builds a parent hands it on without giving it that name.
  const used = await inspectImage(engine, id);
  return !(used?.names.some((name) => name.includes(":build-")) && used.created > named.created);
}

async function isCurrent({ project }: Plan, built: BuiltImage | undefined): Promise<boolean> {
  const record = built && buildRecordOf(project.name, built.image);
  // The values of --build-arg are not recorded, so such an image is never known to be the config's.
  if (!record || record.given?.length || unfinishedBuild(built.target).value) return false;
  const { target, engine } = built;
  if ((await editedParts(project, built)).length > 0) return false;
  const asBuilt = { ...target, upstreamVersion: record.upstream };
  const parsed = withSources(readContainerfile(project.dir, asBuilt, engine), record.triggered);
  if (record.modes !== modesHash(sourceEntries(inputsOf(project.dir, target, parsed)))) return false;
  return !(await allFinished(record.parents.map((parent) => hasMoved(engine, parent)))).includes(true);
}

/** The other variants to build an image on again: those that it has and may keep, and those that are newer than it. */
async function siblingsFor(run: ProjectRun, built: BuiltImage): Promise<{ kept: BuiltImage[]; newer: BuiltImage[] }> {
  const parents = buildRecordOf(run.plan.project.name, built.image)?.parents ?? [];
  const kept: BuiltImage[] = [];
  const newer: BuiltImage[] = [];
  for (const sibling of await storedSiblings(run, built.target)) {
    const used = parents.find(({ id }) => id === `sha256:${sibling.image.id}`);
    if (used && !await hasMoved(built.engine, used)) kept.push(sibling);
    if (!used && sibling.image.created > built.image.created) newer.push(sibling);
  }
  return { kept, newer };
}

/** The images of a run's targets. They are built first, unless each is known to have today's source and parents. */
export async function currentImages(run: ProjectRun, options: BuildOptions): Promise<BuiltImage[]> {
  const stored = await storedImages(run);
  const current = await allFinished(stored.map((built) => isCurrent(run.plan, built)));
  const images = stored.filter((built) => built !== undefined);
  const siblings = await allFinished(images.map((built) => siblingsFor(run, built)));
  if (current.every(Boolean) && siblings.every(({ newer }) => newer.length === 0)) return images;
  // One variant may be built from another, so a change builds them all. The cache makes the unchanged ones cheap.
  const parents = siblings.flatMap(({ kept, newer }) => [...kept, ...newer])
    .filter(({ target }) => !run.plan.variants.includes(target.variant));
  return await buildAll(run, options, parents);
}
