import type { Audit } from "../../audit/findings.ts";
import type { Skips } from "../../ci/skips.ts";
import { gatesPassedBy, hasWholePass, termsOf, testStateOf } from "../../cit/verdicts.ts";
import { toJson } from "../../core/log.ts";
import { maskCredentials } from "../../core/secrets.ts";
import { sbomFrom, sbomOf } from "../../inventory/built.ts";
import type { Sbom } from "../../inventory/inventory.ts";
import { targetContents } from "../../inventory/targets.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { makePlan, type Plan, type Target } from "../../plan/plan.ts";
import { webUrlOfRemote } from "../../project/registry.ts";
import { digestOf, hexOf } from "../../registry/manifests.ts";
import type { Registries } from "../../registry/registries.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import { cycloneDx } from "../../sbom/cyclonedx.ts";
import { originUrl } from "../../tools/git.ts";
import type { Artifact } from "../publish/artifacts.ts";
import type { Document, DocumentWriter } from "./documents.ts";
import { provenanceStatement, type TestAccount } from "./provenance.ts";

/** The reason of a build without `--if-outdated`. */
export const ASKED_FOR = "asked for";

/** A built image, with its audit if it has a package database. */
export interface Audited {
  readonly built: BuiltImage;
  readonly audit?: Audit;
}

function testAccount(built: BuiltImage | undefined, { plan, skips }: { plan: Plan; skips: Skips }): TestAccount {
  if (!built) return { result: "unknown", gates: {} };
  const gates = gatesPassedBy(built);
  if (hasWholePass(built, termsOf(plan, { ...built.target, skips }))) return { result: "passed", gates };
  return { result: testStateOf(built) === "failed" ? "forced" : "untested", gates };
}

/** Writes the SBOM and the provenance of a project's images: of those that are built, or afterwards of any other. */
export function documentWriterFor(
  { plan, registries, skips = {} }: { plan: Plan; registries: Registries; skips?: Skips },
  { images = [], reviews = [], trustsRegistry, reasonOf }: {
    images?: readonly BuiltImage[];
    reviews?: readonly Audited[];
    trustsRegistry?: boolean;
    reasonOf?(target: Target): string | undefined;
  } = {},
): DocumentWriter {
  const builtAs = ({ manifest }: PublishedImage): BuiltImage | undefined =>
    images.find(({ image }) => `sha256:${image.id}` === manifest.config?.digest);
  const targetOf = ({ variant, arch }: Artifact): Target =>
    makePlan(plan.project, { registry: plan.registry, variants: [variant.tag], architectures: [arch!] }).targets[0]!;

  async function sbomAfterwards(published: PublishedImage, target: Target): Promise<Sbom> {
    const where = { plan, registries, target };
    const contents = await targetContents(published, { ...where, applications: true, fromLayers: true });
    const image = { ...published, id: hexOf(published.manifest.config!.digest) };
    return sbomFrom(contents, { plan, target, image });
  }

  return {
    trustsRegistry,
    wasBuiltInThisRun: (image) => builtAs(image) !== undefined,
    reasonFor(image) {
      const built = builtAs(image);
      return built && (reasonOf?.(built.target) ?? ASKED_FOR);
    },
    async write(name, artifact): Promise<Document> {
      const published = artifact.images[0]!;
      const { digest } = published.manifest;
      const built = builtAs(published);
      const target = built?.target ?? targetOf(artifact);
      if (name === "provenance") {
        const source = webUrlOfRemote(await originUrl(plan.project.dir) ?? "");
        const tests = testAccount(built, { plan, skips });
        const image = built?.image ?? published;
        const statement = provenanceStatement({ plan, target, image, digest, source, tests });
        return { text: toJson(statement, maskCredentials), edition: tests.result };
      }
      const sbom = { ...await (built ? sbomOf(built, plan) : sbomAfterwards(published, target)), digest };
      const found = reviews.find((review) => review.built.image === built?.image)?.audit?.vulnerabilities;
      const findings = found?.map(({ id, package: { name }, ignoredBecause }) => [id, name, ignoredBecause]);
      const edition = digestOf(JSON.stringify([sbom.gaps, findings])).slice(-16);
      return { text: toJson(cycloneDx(sbom, found), maskCredentials), edition };
    },
  };
}
