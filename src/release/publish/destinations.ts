import type { Skips } from "../../ci/skips.ts";
import { asFailure, Failure, reasonOf } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { env } from "../../core/system.ts";
import { unique } from "../../core/text.ts";
import { mayBePrivate } from "../../inventory/lookup.ts";
import type { Plan } from "../../plan/plan.ts";
import { DOCKER_HUB } from "../../project/names.ts";
import { dockerHubLogin } from "../../registry/credentials.ts";
import type { Registries } from "../../registry/registries.ts";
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

function nameOnHub({ repository }: Plan, user: string | undefined): string | undefined {
  const [host, ...path] = repository.split("/");
  // Docker Hub has exactly one level of folders.
  const [namespace, ...rest] = path.length > 1 ? path : [user?.toLowerCase(), ...path];
  return namespace && host !== DOCKER_HUB ? `${DOCKER_HUB}/${namespace}/${rest.join("-")}` : undefined;
}

/** The repository on Docker Hub to mirror to, if there are credentials for it. */
export function mirrorName(plan: Plan): string | undefined {
  const login = dockerHubLogin();
  return login && nameOnHub(plan, login.user);
}

function missingHalfOfLogin(): string | undefined {
  const missing = ["DOCKERHUB_USERNAME", "DOCKERHUB_TOKEN"].filter((name) => !env(name));
  return missing.length === 1 ? missing[0] : undefined;
}

/** Throws if half a login would leave the mirror's users with an old image. */
export async function checkMirrorLogin(
  { plan, registries, skips }: { plan: Plan; registries: Registries; skips: Skips },
): Promise<void> {
  const missing = !skips["push:dockerhub"] && missingHalfOfLogin();
  const name = missing && nameOnHub(plan, env("DOCKERHUB_USERNAME"));
  if (!name) return;
  const client = registries.client(name, plan.registry);
  const remedy = `${missing} is not set; set it, or unset both Docker Hub variables to stop mirroring`;
  for (const tag of unique(plan.targets.flatMap(({ variant: { tag }, suffix }) => [tag, tag + suffix]))) {
    const found = await client.manifest(tag).catch((error: unknown) => {
      if (mayBePrivate(error, client)) return undefined;
      throw new Failure(`${name} may be a mirror, and ${remedy}`, { details: [reasonOf(asFailure(error))] });
    });
    if (found) throw new Failure(`the mirror ${name}:${tag} would fall behind, because ${remedy}`);
  }
}

/** Works out a project's destinations. Each skip is the reason to leave something out. */
export function destinationsOf(
  plan: Plan,
  { signer, attach, skips }: { signer?: Signer; attach?: boolean; skips: Skips },
): Destinations {
  if (!plan.registry.known) {
    throw new Failure("there is no registry to push to; pass --registry, set DBUILD_REGISTRY, or add a git remote");
  }
  const documents: DocumentName[] = skips.sbom ? ["provenance"] : ["sbom", "provenance"];
  return {
    primary: plan.repository,
    mirror: skips["push:dockerhub"] ? undefined : mirrorName(plan),
    signer,
    verifier: verifierOf(plan.project, signer),
    documents: attach || plan.project.publish.attach ? documents : [],
  };
}

/** Says why there is no mirror, where the user may expect one. */
export function explainMirror(plan: Plan, skips: Skips): void {
  if (missingHalfOfLogin()) {
    log.warn("not mirroring to Docker Hub: it needs both DOCKERHUB_USERNAME and DOCKERHUB_TOKEN");
  }
  const skip = skips["push:dockerhub"];
  if (skip && mirrorName(plan)) log.info(`skipping the Docker Hub mirror: ${skip}`);
}

/** Whether a release has manifests beside its images: those of sigstore signatures or attachments. */
export function hasSideManifests({ verifier, documents }: Destinations): boolean {
  return !!verifier?.isSigstore || documents.length > 0;
}
