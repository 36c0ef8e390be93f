import { gatesPassedBy, testStateOf } from "../cit/verdicts.ts";
import { log, toJson } from "../core/log.ts";
import { sbomOf } from "../inventory/built.ts";
import type { BuiltImage } from "../plan/built.ts";
import { webUrlOfRemote } from "../project/registry.ts";
import type { Publication } from "../publish/publication.ts";
import { provenanceStatement, type TestAccount } from "../publish/provenance.ts";
import { ATTACHMENT_TYPES } from "../registry/attachments.ts";
import { digestOf } from "../registry/manifests.ts";
import { cycloneDx } from "../sbom/cyclonedx.ts";
import { originUrl } from "../tools/git.ts";
import type { Review } from "./review.ts";
import type { ProjectRun } from "./run.ts";

function testAccount({ image }: BuiltImage): TestAccount {
  const standing = testStateOf(image.id);
  return { result: standing === "failed" ? "forced" : standing, gates: gatesPassedBy(image.id) };
}

/** Lists what the images hold, before anything is uploaded. Returns what makes the documents once there is a digest. */
export async function prepareAttachments(
  run: ProjectRun,
  { images, reviews }: { images: readonly BuiltImage[]; reviews?: readonly Review[] },
): Promise<Publication["describe"]> {
  const { plan, skips } = run;
  if (skips.sbom) log.info(`attaching no SBOM: ${skips.sbom}`);
  else for (const built of images) await sbomOf(built, plan);
  const source = webUrlOfRemote(await originUrl(plan.project.dir) ?? "");
  return async (release, digest) => {
    const name = `${plan.project.name}-${release.target.variant.tag}${release.target.suffix}`;
    const tests = testAccount(release);
    const provenance = {
      type: ATTACHMENT_TYPES.provenance,
      fileName: `${name}-provenance.json`,
      text: toJson(provenanceStatement({ release, plan, digest, source, tests })),
      edition: tests.result,
    };
    if (skips.sbom) return [provenance];
    const sbom = { ...await sbomOf(release, plan), digest };
    const found = reviews?.find(({ built }) => built.image === release.image)?.audit?.vulnerabilities;
    const findings = found?.map(({ id, package: { name }, ignoredBecause }) => [id, name, ignoredBecause]);
    const edition = (digestOf(JSON.stringify([sbom.gaps, findings]))).slice(-16);
    return [{
      type: ATTACHMENT_TYPES.sbom,
      fileName: `${name}-cyclonedx.json`,
      text: toJson(cycloneDx(sbom, found)),
      edition,
    }, provenance];
  };
}
