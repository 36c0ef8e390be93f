import { resolveSpec } from "../runtime/spec.ts";
import { testStateOf } from "../cit/verdicts.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { counted, timestamp } from "../core/text.ts";
import { makePlan, type Plan } from "../plan/plan.ts";
import { previewTags } from "../plan/tags.ts";
import { placeOf } from "../project/registry.ts";
import { isOn } from "../project/schema/metadata.ts";
import type { Variant } from "../project/variants.ts";
import { type HostImages, type Overview, overviewText } from "../report/overview.ts";
import { printJson } from "../report/terminal.ts";
import type { ProjectRun } from "../pipeline/run.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { type Image, imageNames, inspectImages } from "../tools/podman/images.ts";
import { runFor } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

function describeTest({ project }: Plan, variant?: Variant): string {
  const { mode, udpPort, health, baseline, puid, compose, seed = [], checks = [], ...spec } = resolveSpec({
    project,
    variant,
  }, {});
  const port = udpPort ? `${udpPort}/udp` : spec.port;
  const isOpen = variant && !project.cit.mode && !compose && (mode === "shell" || mode === "port");
  return [
    `${mode} mode${isOpen ? " (or higher, by the image's labels)" : ""}`,
    compose && "compose stack",
    port && (project.cit.port ? `port ${port}` : `port ${port} unless labelled`),
    (mode === "health" || mode === "screenshot") && `health ${health}`,
    mode === "screenshot" && (baseline ?? "no baseline"),
    puid && "ownership",
    seed.length > 0 && counted(seed.length, "seed step"),
    checks.length > 0 && counted(checks.length, "declared check"),
  ].filter(Boolean).join(", ");
}

/** How a stored image is listed under one of its names. */
export function describeImage(image: Image, repository: string, name: string): HostImages["images"][number] {
  return {
    tag: name.slice(repository.length + 1),
    id: image.id,
    size: image.size,
    created: timestamp(new Date(image.created)),
    version: image.version ?? null,
    test: testStateOf({ image, reference: repository }),
  };
}

async function storedImages(engine: Engine, repository: string): Promise<HostImages[]> {
  try {
    const names = (await imageNames(engine)).filter((name) => name.startsWith(`${repository}:`));
    const found = names.length > 0 ? await inspectImages(engine, names) : [];
    const images = [...found].map(([name, image]) => describeImage(image, repository, name));
    return [{ host: engine.name, platform: `${engine.os}/${engine.arch}`, images }];
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    log.warn(`cannot show the stored images: ${error.message.replace(/:$/, "")}`);
    return [];
  }
}

/** The project as dbuild understands it, for every declared architecture unless one is chosen. */
async function overviewOf(
  run: ProjectRun,
  { variants, arch }: { variants: readonly string[]; arch?: Arch },
): Promise<Overview> {
  const { project, registry, repository } = run.plan;
  const { title, category, deprecated } = project.metadata;
  const plan = makePlan(project, { registry, variants, architectures: arch ? [arch] : project.architectures });
  const hosts = project.variants.length > 0
    ? await allFinished(run.hosts.engines.map((engine) => storedImages(engine, repository)))
    : [];
  return {
    image: repository,
    title,
    type: project.type,
    category,
    deprecated: isOn(deprecated)
      ? {
        reason: deprecated.reason,
        replacement: deprecated.replacement ?? deprecated.successor,
        sunset_date: deprecated.sunset_date,
      }
      : null,
    config: project.configFile?.file ?? null,
    architectures: project.architectures,
    annotations: project.cit.annotations ?? {},
    test: project.variants.length > 0 ? undefined : project.cit.compose ? describeTest(plan) : "none",
    variants: plan.targets.map(({ variant, arch, suffix, buildArgs }) => ({
      tag: variant.tag,
      arch,
      containerfile: variant.containerfile,
      default: variant.default ?? false,
      tags: previewTags(variant).map((tag) => tag + suffix),
      args: buildArgs,
      test: describeTest(plan, variant),
    })),
    hosts: hosts.flat(),
  };
}

/** `dbuild info` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal, readOnly: true });
  const overview = await overviewOf(run, selectionOf(args));
  if (!args.has(FLAGS.infoJson)) return print(overviewText(overview));
  const { readmeVariables, templateInput } = await import("../generate/files.ts");
  const { project } = run.plan;
  const input = templateInput(project, await placeOf(project, args.value(FLAGS.registry)));
  // Wrong metadata must not hide the rest.
  const variables = await Promise.try(readmeVariables, input).catch((error: unknown) => {
    log.warn(`the template variables are left out: ${reasonOf(asFailure(error))}`);
    return null;
  });
  printJson({ ...overview, variables });
}
