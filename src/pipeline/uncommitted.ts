// Which of a project's files differ from its commit, so that the commit's message cannot speak for them.

import { normalize, resolve } from "node:path";
import { isFile } from "../core/files.ts";
import { unique } from "../core/text.ts";
import type { StaleFile } from "../generate/files.ts";
import type { Plan } from "../plan/plan.ts";
import { affecting, inputsOf } from "../project/inputs.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "../project/locate.ts";
import { placeOf } from "../project/registry.ts";
import { changesSince, headRevision } from "../tools/git.ts";

/** The Containerfiles that have a template. */
function generatedFiles({ project, variants }: Plan): string[] {
  return unique(variants.map(({ containerfile }) => normalize(containerfile)))
    .filter((file) => isFile(resolve(project.dir, `${file}.j2`)));
}

/** The Containerfiles that differ from what their templates give. Only a project with a template loads the template engine. */
export async function staleFiles(plan: Plan, files = generatedFiles(plan)): Promise<StaleFile[]> {
  if (files.length === 0) return [];
  const { project, registry } = plan;
  const { templateInput, staleContainerfiles } = await import("../generate/files.ts");
  const place = { ...await placeOf(project, registry.prefix), registry };
  return await staleContainerfiles(templateInput(project, place), files);
}

/** The sources and config files that differ from the commit. Outside a git clone there are none. */
export async function uncommittedEdits(plan: Plan): Promise<string[]> {
  const { dir } = plan.project;
  const changed = await changesSince(dir, await headRevision(dir) ?? "") ?? [];
  const sources = plan.targets.filter(({ variant }) => isFile(resolve(dir, variant.containerfile)))
    .flatMap((target) => affecting(inputsOf(dir, target), changed));
  const edits = unique([...sources, ...changed.filter((path) => [...CONFIG_FILES, ...COMPOSE_FILES].includes(path))]);
  // A pipeline runs `generate` before it builds, and what that makes of committed templates is nobody's edit.
  const mayBeGenerated = edits.every((path) => generatedFiles(plan).includes(path)) &&
    !changed.some((path) => path.endsWith(".j2"));
  return mayBeGenerated && (await staleFiles(plan, edits)).length === 0 ? [] : edits;
}
