import { print } from "../core/log.ts";
import { shellQuote } from "../core/text.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import { previewTags } from "../plan/tags.ts";
import { mirrorName, primaryName } from "../publish/destinations.ts";
import { planReleases } from "../publish/release.ts";
import type { ProjectRun } from "./run.ts";

/** Prints what would be built, and where. */
export function previewBuilds({ plan, builders }: ProjectRun): void {
  for (const { buildRef, variant, arch, buildArgs, cacheVolumes } of plan.targets) {
    const hosts = builders.hostsFor(arch).map(({ name }) => name).join(" or ");
    print(`build ${buildRef} from ${variant.containerfile} for ${arch} on ${hosts}`);
    for (const [name, value] of Object.entries(buildArgs)) print(`  ${name}=${shellQuote(value)}`);
    for (const volume of cacheVolumes) print(`  cache ${volume}`);
  }
}

function expectedTags({ variant, suffix, arch }: Target): { tags: string[]; bareTags: string[] } {
  const plain = previewTags(variant);
  return { tags: plain.map((tag) => tag + suffix), bareTags: arch === "amd64" && suffix ? plain : [] };
}

/** Prints what would be pushed. Only the versions of `images` are known. */
export function previewPushes({ plan, skips }: ProjectRun, images: readonly BuiltImage[] = []): void {
  const repositories = [primaryName(plan), mirrorName(plan, skips["push:dockerhub"]) ?? []].flat();
  const releases = planReleases(plan, images);
  for (const target of plan.targets) {
    const { tags, bareTags } = releases.find((release) => release.target === target) ?? expectedTags(target);
    for (const repository of repositories) {
      for (const tag of tags) print(`push ${repository}:${tag}`);
      for (const tag of bareTags) print(`push ${repository}:${tag}, unless it is a manifest list`);
    }
  }
}
