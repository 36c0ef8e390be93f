import { resolveSpec } from "../cit/spec.ts";
import { standingOf } from "../cit/verdicts.ts";
import type { Arch } from "../core/arch.ts";
import { Failure } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { timestamp } from "../core/text.ts";
import { labelOf } from "../plan/labels.ts";
import { makePlan, type Plan } from "../plan/plan.ts";
import { previewTags } from "../plan/tags.ts";
import type { Variant } from "../project/variants.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { listImages } from "../tools/podman/images.ts";
import type { Run } from "./run.ts";

function describeTest({ project }: Plan, variant?: Variant): string {
  const { mode, port, health, baseline, puid, compose, checks = [] } = resolveSpec({ project, variant }, {});
  const isOpen = variant && !project.cit.mode && !compose && (mode === "shell" || mode === "port");
  return [
    `${mode} mode${isOpen ? " (or higher, by the image's labels)" : ""}`,
    compose && "compose stack",
    port && (project.cit.port ? `port ${port}` : `port ${port} unless labelled`),
    (mode === "health" || mode === "screenshot") && `health ${health}`,
    mode === "screenshot" && (baseline ?? "no baseline"),
    puid && "ownership",
    checks.length > 0 && `${checks.length} declared checks`,
  ].filter(Boolean).join(", ");
}

function showTargets(plan: Plan): void {
  print(`Variants: ${plan.variants.length}`);
  for (const { variant, arch, suffix, buildArgs } of plan.targets) {
    print(`  ${variant.tag} (${arch}) -> ${variant.containerfile}${variant.default ? "  [default]" : ""}`);
    print(`    tags: ${previewTags(variant).map((tag) => tag + suffix).join(", ")}`);
    print(`    args: ${Object.entries(buildArgs).map(([name, value]) => `${name}=${value}`).join(" ")}`);
    print(`    test: ${describeTest(plan, variant)}`);
  }
}

async function showImages(engine: Engine, repository: string): Promise<void> {
  try {
    const images = await listImages(engine, repository);
    print(`Images on ${engine.name} (${engine.os}/${engine.arch}):${images.length === 0 ? " none" : ""}`);
    const width = Math.max(...images.map(({ tag }) => tag.length));
    for (const { id, tag, size, created, labels } of images) {
      const version = labelOf(labels, "version") ?? "no version";
      print(
        `  ${tag.padEnd(width)}  ${(size / 1e6).toFixed(1)} MB  ${timestamp(created)}  ${version}  ${standingOf(id)}`,
      );
    }
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    log.warn(`cannot show the stored images: ${error.message.replace(/:$/, "")}`);
  }
}

/** Prints the project as dbuild understands it, for every declared architecture unless one is chosen. */
export async function showOverview(
  run: Run,
  { variants, arch }: { variants: readonly string[]; arch?: Arch },
): Promise<void> {
  const { project, registry, repository } = run.plan;
  const { title, category } = project.metadata;
  const annotations = Object.entries(project.cit.annotations ?? {}).map(([name, value]) => `${name}=${value}`);
  print(`Image: ${repository}`);
  if (title) print(`Title: ${title}`);
  print(`Type: ${project.type}${category ? ` (${category})` : ""}`);
  print(`Config: ${project.configFile?.file ?? "none"}`);
  print(`Architectures: ${project.architectures.join(", ")}`);
  if (annotations.length > 0) print(`Annotations: ${annotations.join(", ")}`);
  if (project.variants.length === 0) return print(`Test: ${project.cit.compose ? describeTest(run.plan) : "none"}`);
  showTargets(makePlan(project, { registry, variants, architectures: arch ? [arch] : project.architectures }));
  for (const engine of run.builders.engines) await showImages(engine, repository);
}
