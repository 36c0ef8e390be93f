import { basename } from "node:path";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { splitOnce, timestamp, unique } from "../core/text.ts";
import type { Built } from "../plan/built.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { scanRootfs } from "../tools/trivy.ts";
import type { Inventory, Package } from "./inventory.ts";
import { freebsdPackages, PKG_DATABASE } from "./pkg_database.ts";

/** One entry for each package and version, however many copies the image holds. */
function distinct(packages: readonly Package[]): Package[] {
  const copies = Map.groupBy(packages, ({ purl, name, version }) => purl ?? `${name}@${version}`);
  return [...copies].sort(([a], [b]) => a < b ? -1 : 1)
    .map(([, same]) => ({ ...same[0]!, licenses: unique(same.flatMap(({ licenses }) => licenses)) }));
}

/** Lists what an image holds, without running it. */
export async function collectInventory(
  { target, engine, image }: Built,
  plan: Plan,
): Promise<Inventory> {
  await using files = new ImageFiles(engine, image.id);
  const freebsd = await freebsdPackages(files, { arch: target.arch, scratch: engine.session.workspace.folder("pkg") });
  const scan = which("trivy") ? await scanRootfs(await files.folder(), engine) : undefined;
  const gaps = [
    !freebsd && `FreeBSD packages are missing, because the image has no ${PKG_DATABASE}`,
    !scan && "application packages are missing, because trivy is not installed",
    scan?.java === "none" && "Java packages are missing, because trivy could not get its Java database",
    scan?.java === "self-described" &&
    "Java archives that do not name themselves are missing, because trivy could not get its Java database",
  ].filter((gap) => typeof gap === "string");
  for (const gap of gaps) log.warn(`${target.label} has an incomplete SBOM: ${gap}`);
  return {
    name: plan.project.name,
    repository: plan.repository,
    tag: target.variant.tag + target.suffix,
    arch: target.arch,
    imageId: image.id,
    version: labelOf(image.labels, "version"),
    source: splitOnce(basename(target.variant.containerfile), ".")[1] ?? "upstream",
    generated: timestamp(),
    freebsd: freebsd ?? [],
    application: distinct(scan?.packages ?? []),
    gaps,
  };
}
