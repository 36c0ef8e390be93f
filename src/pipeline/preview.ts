import { print } from "../core/log.ts";
import { shellQuote } from "../core/text.ts";
import { versionToKeep } from "../freshness/rebuild.ts";
import { versionToBuild } from "../freshness/upstream.ts";
import { webFor } from "../freshness/web_sources.ts";
import type { BuiltImage } from "../plan/built.ts";
import { previewTags } from "../plan/tags.ts";
import { argumentsOf } from "../project/containerfile.ts";
import { imageTags, type Release } from "../release/publish/artifacts.ts";
import { type Destinations, destinationsOf, explainMirror } from "../release/publish/destinations.ts";
import { withTags } from "../release/publish/publishing.ts";
import type { TargetResult } from "../report/outcome.ts";
import { selectBackends } from "../runtime/select.ts";
import { type BuildOptions, checkHosts } from "./building.ts";
import type { ProjectRun } from "./run.ts";
import type { TestOptions } from "./testing.ts";

/** Prints what would be built, and where. */
export async function previewBuilds(
  run: ProjectRun,
  { build, targets }: { build: BuildOptions; targets?: readonly TargetResult[] },
): Promise<void> {
  const { plan, hosts, registries } = run;
  checkHosts(run, build);
  const web = webFor([plan], registries);
  for (const target of plan.targets) {
    const { buildRef, variant, arch, cacheVolumes } = target;
    const where = hosts.hostsFor(arch).map(({ name }) => name).join(" or ");
    print(`build ${buildRef} from ${variant.containerfile} for ${arch} on ${where}`);
    const own = targets?.find((own) => own.target === target);
    const upstreamVersion = await versionToBuild({ plan, target }, { web, keep: own && versionToKeep(own) });
    const args = argumentsOf({ ...target, upstreamVersion });
    for (const [name, value] of Object.entries(args)) print(`  ${name}=${shellQuote(value)}`);
    for (const volume of cacheVolumes) print(`  cache ${volume}`);
  }
}

/** Prints what would be tested. */
export function previewTests({ plan, hosts, skips }: ProjectRun, { backend }: TestOptions): void {
  if (skips.test) return print(`skip the tests: ${skips.test}`);
  const backends = selectBackends(plan.project, { backend, engines: hosts.engines }).join(" and ");
  print(`test ${plan.targets.map(({ label }) => label).join(", ") || "the stack"} with ${backends}`);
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
