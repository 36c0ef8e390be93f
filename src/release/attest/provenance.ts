import { currentCi } from "../../ci/detect.ts";
import { MASK, withoutSecrets } from "../../core/secrets.ts";
import { VERSION } from "../../core/version.ts";
import { recordedArguments } from "../../migrations/records.ts";
import { buildRecordOf, type UsedParent } from "../../plan/build_record.ts";
import { labelOf, LABELS } from "../../core/labels.ts";
import type { PlannedTarget } from "../../plan/plan.ts";
import { remoteName } from "../../project/names.ts";
import type { Image } from "../../tools/podman/images.ts";
import { pushedDigest } from "../publish/pushed.ts";

const BUILD_TYPE = "https://daemonless.io/dbuild/build/v1";

/** What is known of an image's tests when it is pushed. */
export interface TestAccount {
  /** `forced` is an image that failed, and was pushed all the same. `unknown` is one that is described afterwards. */
  readonly result: "passed" | "untested" | "forced" | "unknown";
  /** The gates that it passed, by backend. */
  readonly gates: Readonly<Record<string, readonly string[]>>;
}

/** What a provenance statement is made from. */
interface Provenance extends PlannedTarget {
  readonly image: Pick<Image, "labels" | "annotations">;
  readonly digest: string;
  /** The address of the git repository. */
  readonly source?: string;
  readonly tests: TestAccount;
}

function sha256(digest: string): { sha256: string } {
  return { sha256: digest.replace("sha256:", "") };
}

function parentsOf({ image, plan }: Provenance): object[] {
  const [name, digest] = [image.annotations[LABELS.baseName], image.annotations[LABELS.baseDigest]];
  const parents = buildRecordOf(plan.project.name, image)?.parents ??
    (name && digest ? [{ reference: name, digest }] : []);
  return parents.map(({ reference, id = "", digest }: Partial<UsedParent> & { reference: string }) => {
    const known = digest ?? pushedDigest(remoteName(reference)?.repository ?? "", id).value;
    return {
      uri: reference === MASK ? undefined : `docker://${reference}`,
      name: reference,
      digest: known && sha256(known),
    };
  });
}

/** A SLSA v1 provenance statement, in in-toto's form. */
export function provenanceStatement(provenance: Provenance): object {
  const { image, target, plan, digest, source, tests } = provenance;
  const revision = labelOf(image.labels, "revision");
  // The run that describes an image afterwards is not the one that built it.
  const isAfterwards = tests.result === "unknown";
  const ci = isAfterwards ? undefined : currentCi();
  const builder = isAfterwards ? "unknown" : ci?.name.toLowerCase().replaceAll(" ", "-") ?? "local";
  const record = buildRecordOf(plan.project.name, image);
  const given = Object.fromEntries(target.givenArgs.map((name) => [name, MASK]));
  const recorded = record && recordedArguments(record, target);
  const args = recorded ?? (isAfterwards ? undefined : { ...withoutSecrets(target.buildArgs), ...given });
  const checkout = revision
    ? [{ uri: source && `git+${source}@${revision}`, name: "source", digest: { gitCommit: revision } }]
    : [];
  const stages = (record?.stages ?? []).filter(({ reused }) => reused).map(({ name, id }) => ({
    name: `reused stage ${name}`,
    digest: sha256(id),
  }));
  return {
    _type: "https://in-toto.io/Statement/v1",
    subject: [{ name: plan.repository, digest: sha256(digest) }],
    predicateType: "https://slsa.dev/provenance/v1",
    predicate: {
      buildDefinition: {
        buildType: BUILD_TYPE,
        externalParameters: {
          source,
          revision,
          uncommitted: record?.uncommitted || undefined,
          containerfile: target.variant.containerfile,
          variant: target.variant.tag,
          arch: target.arch,
          args: record?.upstream ? { ...args, UPSTREAM_VERSION: record.upstream } : args,
        },
        internalParameters: {
          tests,
          stages: record?.stages?.map(({ name, built, reused }) => ({ name, built, reused })),
        },
        resolvedDependencies: [...checkout, ...parentsOf(provenance), ...stages],
      },
      runDetails: {
        builder: {
          id: `${BUILD_TYPE}#${builder}`,
          version: isAfterwards ? undefined : { dbuild: VERSION },
        },
        metadata: { invocationId: ci?.runUrl(), startedOn: labelOf(image.labels, "created") },
      },
    },
  };
}
