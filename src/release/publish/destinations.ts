import type { Skips } from "../../ci/skips.ts";
import { Failure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { env } from "../../core/system.ts";
import type { Plan } from "../../plan/plan.ts";
import { DOCKER_HUB } from "../../project/names.ts";
import { dockerHubLogin } from "../../registry/credentials.ts";
import { type Signer, type Verifier, verifierOf } from "../attest/signer.ts";

/** The documents that describe an image. */
export type DocumentName = "sbom" | "provenance";

/** Where a project's releases go, and what goes with them. */
export interface Destinations {
  readonly primary: string;
  readonly mirror?: string;
  readonly signer?: Signer;
  /** The key that must have signed each release. */
  readonly verifier?: Verifier;
  readonly documents: readonly DocumentName[];
}

/** The repository to publish to. Throws when nothing has named a registry. */
function primaryName({ registry, repository }: Plan): string {
  if (registry.known) return repository;
  throw new Failure("there is no registry to push to; pass --registry, set DBUILD_REGISTRY, or add a git remote");
}

/** The repository on Docker Hub to mirror to, if there are credentials for it. */
export function mirrorName({ repository }: Plan): string | undefined {
  const login = dockerHubLogin();
  const [host, ...path] = repository.split("/");
  if (!login || host === DOCKER_HUB) return undefined;
  // Docker Hub has exactly one level of folders.
  const [namespace, ...rest] = path.length > 1 ? path : [login.user.toLowerCase(), ...path];
  return `${DOCKER_HUB}/${namespace}/${rest.join("-")}`;
}

/** Works out a project's destinations. Each skip is the reason to leave something out. */
export function destinationsOf(
  plan: Plan,
  { signer, attach, skips }: { signer?: Signer; attach?: boolean; skips: Skips },
): Destinations {
  const attaches = attach || plan.project.publish.attach;
  return {
    primary: primaryName(plan),
    mirror: skips["push:dockerhub"] ? undefined : mirrorName(plan),
    signer,
    verifier: verifierOf(plan.project, signer),
    documents: !attaches ? [] : skips.sbom ? ["provenance"] : ["sbom", "provenance"],
  };
}

/** Says why there is no mirror, where the user may expect one. */
export function explainMirror(plan: Plan, skips: Skips): void {
  if (!dockerHubLogin() && (env("DOCKERHUB_USERNAME") || env("DOCKERHUB_TOKEN"))) {
    log.warn("not mirroring to Docker Hub: it needs both DOCKERHUB_USERNAME and DOCKERHUB_TOKEN");
  }
  if (skips["push:dockerhub"] && mirrorName(plan)) {
    log.info(`skipping the Docker Hub mirror: ${skips["push:dockerhub"]}`);
  }
}

/** Whether a release has manifests beside its images: those of sigstore signatures or attachments. */
export function hasSideManifests({ verifier, documents }: Destinations): boolean {
  return !!verifier?.isSigstore || documents.length > 0;
}
