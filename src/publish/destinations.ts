import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import type { Plan } from "../plan/plan.ts";
import { DOCKER_HUB } from "../project/names.ts";
import { dockerHubLogin } from "../registry/credentials.ts";

/** The repository to publish to. Throws when nothing has named a registry. */
export function primaryName({ registry, repository }: Plan): string {
  if (registry.known) return repository;
  throw new Failure("there is no registry to push to; pass --registry, set DBUILD_REGISTRY, or add a git remote");
}

/** The repository on Docker Hub to mirror to, if there are credentials for it and no reason to `skip` it. */
export function mirrorName({ repository }: Plan, skip?: string): string | undefined {
  const login = dockerHubLogin();
  const [host, ...path] = repository.split("/");
  if (!login && (env("DOCKERHUB_USERNAME") || env("DOCKERHUB_TOKEN"))) {
    log.warn("not mirroring to Docker Hub: it needs both DOCKERHUB_USERNAME and DOCKERHUB_TOKEN");
  }
  if (!login || host === DOCKER_HUB) return undefined;
  if (skip) return void log.info(`skipping the Docker Hub mirror: ${skip}`);
  // Docker Hub has exactly one level of folders.
  const [namespace, ...rest] = path.length > 1 ? path : [login.user.toLowerCase(), ...path];
  return `${DOCKER_HUB}/${namespace}/${rest.join("-")}`;
}
