import { join, relative } from "node:path";
import { isPullRequest } from "../ci/detect.ts";
import { inheritVerdicts } from "../cit/verdicts.ts";
import { writeFile } from "../core/files.ts";
import { log, print } from "../core/log.ts";
import { sbomOf } from "../inventory/built.ts";
import type { Sbom } from "../inventory/inventory.ts";
import type { BuiltImage } from "../plan/built.ts";
import { pushedDigest } from "../release/publish/pushed.ts";
import { sbomDocuments, type SbomFormat } from "../sbom/documents.ts";
import { amendImage } from "../tools/podman/build.ts";
import { inspectImage } from "../tools/podman/images.ts";
import type { ProjectRun } from "./run.ts";

const OUTPUT_DIR = "sbom-results";
const EMBED_DIR = "/usr/share/sbom";

/** Which SBOMs to write. */
export interface SbomOptions {
  readonly formats: readonly SbomFormat[];
  /** Also put the standard formats into the image. */
  readonly embed: boolean;
}

/** Why `ci-run` writes no SBOM, if it writes none. */
export function whyNoSbom({ skips }: ProjectRun): string | undefined {
  return isPullRequest() ? skips.push : skips.sbom;
}

/** Adds the documents to the image, and returns the sbom of the image that results. */
async function embed(
  job: { built: BuiltImage; sbom: Sbom; formats: readonly SbomFormat[] },
): Promise<Sbom> {
  const { built: { engine, image, target }, sbom } = job;
  const standard = job.formats.filter((format) => format !== "daemonless");
  const id = await amendImage(engine, {
    id: image.id,
    reference: target.buildRef,
    annotations: image.annotations,
    files: { into: EMBED_DIR, contents: sbomDocuments(sbom, standard.length > 0 ? standard : ["cyclonedx"]) },
  });
  const amended = await inspectImage(engine, id);
  if (amended) inheritVerdicts({ from: job.built, to: amended });
  log.ok(`${target.label} now holds its SBOM in ${EMBED_DIR}`);
  return { ...sbom, imageId: id };
}

/** Writes the SBOMs of images. */
export async function writeSboms(
  run: ProjectRun,
  { images, ...options }: SbomOptions & { images: readonly BuiltImage[] },
): Promise<void> {
  const { plan } = run;
  for (const built of images) {
    // Embedding makes a new image, which no registry holds yet.
    const digest = options.embed ? undefined : pushedDigest(plan.repository, built.image.id).value;
    const found = { ...await sbomOf(built, plan), digest };
    const sbom = options.embed ? await embed({ built, sbom: found, formats: options.formats }) : found;
    log.ok(
      `${built.target.label} holds ${found.freebsd.length} FreeBSD and ${found.application.length} application packages`,
    );
    for (const [name, text] of Object.entries(sbomDocuments(sbom, options.formats))) {
      const path = join(plan.project.dir, OUTPUT_DIR, name);
      writeFile(path, text);
      print(relative(Deno.cwd(), path));
    }
  }
}
