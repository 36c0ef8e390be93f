import { join, relative } from "node:path";
import { inheritVerdicts } from "../cit/verdicts.ts";
import { writeFile } from "../core/files.ts";
import { log, print } from "../core/log.ts";
import { inventoryOf } from "../inventory/built.ts";
import type { Inventory } from "../inventory/inventory.ts";
import type { Built } from "../plan/built.ts";
import { pushedDigest } from "../publish/pushed.ts";
import { sbomDocuments, type SbomFormat } from "../sbom/documents.ts";
import { amendImage } from "../tools/podman/build.ts";
import type { Run } from "./run.ts";

const OUTPUT_DIR = "sbom-results";
const EMBED_DIR = "/usr/share/sbom";

/** Which SBOMs to write. */
export interface SbomOptions {
  readonly formats: readonly SbomFormat[];
  /** Also put the standard formats into the image. */
  readonly embed: boolean;
}

/** Adds the documents to the image, and returns the inventory of the image that results. */
async function embed(
  job: { built: Built; inventory: Inventory; formats: readonly SbomFormat[] },
): Promise<Inventory> {
  const { built: { engine, image, target }, inventory } = job;
  const standard = job.formats.filter((format) => format !== "daemonless");
  const id = await amendImage(engine, {
    id: image.id,
    reference: target.buildRef,
    annotations: image.annotations,
    files: { into: EMBED_DIR, contents: sbomDocuments(inventory, standard.length > 0 ? standard : ["cyclonedx"]) },
  });
  inheritVerdicts({ from: image.id, to: id });
  log.ok(`${target.label} now holds its SBOM in ${EMBED_DIR}`);
  return { ...inventory, imageId: id };
}

/** Writes the SBOMs of images. */
export async function writeSboms(
  run: Run,
  { images, ...options }: SbomOptions & { images: readonly Built[] },
): Promise<void> {
  const { plan } = run;
  for (const built of images) {
    // Embedding makes a new image, which no registry holds yet.
    const digest = options.embed ? undefined : pushedDigest({ repository: plan.repository, imageId: built.image.id });
    const found = { ...await inventoryOf(built, plan), digest };
    const inventory = options.embed ? await embed({ built, inventory: found, formats: options.formats }) : found;
    log.ok(
      `${built.target.label} holds ${found.freebsd.length} FreeBSD and ${found.application.length} application packages`,
    );
    for (const [name, text] of Object.entries(sbomDocuments(inventory, options.formats))) {
      const path = join(plan.project.dir, OUTPUT_DIR, name);
      writeFile(path, text);
      print(relative(Deno.cwd(), path));
    }
  }
}
