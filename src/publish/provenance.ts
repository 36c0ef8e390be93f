import { currentCi } from "../ci/detect.ts";
import { VERSION } from "../core/version.ts";
import { buildRecordOf, type UsedParent, withoutSecrets } from "../plan/build_record.ts";
import { labelOf, LABELS } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { remoteName } from "../project/names.ts";
import { pushedDigest } from "./pushed.ts";
import type { Release } from "./release.ts";

const BUILD_TYPE = "https://daemonless.io/dbuild/build/v1";

/** What is known of an image's tests when it is pushed. */
export interface TestAccount {
  /** `forced` is an image that failed, and was pushed all the same. */
  readonly result: "passed" | "untested" | "forced";
  /** The gates that it passed, by backend. */
  readonly gates: Readonly<Record<string, readonly string[]>>;
}

/** What a provenance statement is made from. */
export interface Origin {
  readonly release: Release;
  readonly plan: Plan;
  readonly digest: string;
  /** The address of the git repository. */
  readonly source?: string;
  readonly tests: TestAccount;
}

function sha256(digest: string): { sha256: string } {
  return { sha256: digest.replace("sha256:", "") };
}

function parentsOf({ release: { image }, plan }: Origin): object[] {
  const [name, digest] = [image.annotations[LABELS.baseName], image.annotations[LABELS.baseDigest]];
  const parents = buildRecordOf(plan.project.name, image)?.parents ??
    (name && digest ? [{ reference: name, digest }] : []);
  return parents.map(({ reference, id = "", digest }: Partial<UsedParent> & { reference: string }) => {
    const known = digest ?? pushedDigest(remoteName(reference)?.repository ?? "", id).value;
    return { uri: `docker://${reference}`, name: reference, digest: known && sha256(known) };
  });
}

/** A SLSA v1 provenance statement, in in-toto's form. */
export function provenanceStatement(origin: Origin): object {
  const { release: { image, target }, plan, digest, source, tests } = origin;
  const revision = labelOf(image.labels, "revision");
  const ci = currentCi();
  const args = buildRecordOf(plan.project.name, image)?.args ?? withoutSecrets(target.buildArgs);
  const checkout = revision
    ? [{ uri: source && `git+${source}@${revision}`, name: "source", digest: { gitCommit: revision } }]
    : [];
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
          containerfile: target.variant.containerfile,
          variant: target.variant.tag,
          arch: target.arch,
          args,
        },
        internalParameters: { tests },
        resolvedDependencies: [...checkout, ...parentsOf(origin)],
      },
      runDetails: {
        builder: {
          id: `${BUILD_TYPE}#${ci?.name.toLowerCase().replaceAll(" ", "-") ?? "local"}`,
          version: { dbuild: VERSION },
        },
        metadata: { invocationId: ci?.runUrl(), startedOn: labelOf(image.labels, "created") },
      },
    },
  };
}
