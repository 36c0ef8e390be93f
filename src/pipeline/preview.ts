import { print } from "../core/log.ts";
import { shellQuote } from "../core/text.ts";
import type { BuiltImage } from "../plan/built.ts";
import { previewTags } from "../plan/tags.ts";
import { imageTags, type Release } from "../release/publish/artifacts.ts";
import { type Destinations, destinationsOf, explainMirror } from "../release/publish/destinations.ts";
import { withTags } from "../release/publish/publishing.ts";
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

/** Prints what would be pushed. Only the versions of `images` are known. */
export function previewPushes({ plan, skips }: ProjectRun, images: readonly BuiltImage[] = []): void {
  const { primary, mirror } = destinationsOf(plan, { skips });
  explainMirror(plan, skips);
  const claimed = withTags(plan, images);
  for (const target of plan.targets) {
    const { tags, bareTags } = claimed.find((built) => built.target === target) ??
      imageTags(plan, { plain: previewTags(target.variant), arch: target.arch });
    for (const repository of mirror ? [primary, mirror] : [primary]) {
      for (const tag of tags) {
        print(`push ${repository}:${tag}${bareTags.includes(tag) ? ", unless it is a manifest list" : ""}`);
      }
    }
  }
}

/** Prints the manifest lists that would be written. */
export function previewLists({ primary, mirror }: Destinations, lists: Release): void {
  for (const { tags, images, linux = [] } of lists) {
    const platforms = [...images, ...linux].map(({ config }) => `${config.os}/${config.architecture}`).join(", ");
    for (const repository of mirror ? [primary, mirror] : [primary]) {
      for (const tag of tags) print(`list ${repository}:${tag} of ${platforms}`);
    }
  }
}
