import { currentCi } from "../ci/detect.ts";
import type { Login } from "../ci/system.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { hideSecret } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import type { Workspace } from "../core/workspace.ts";
import type { Plan } from "../plan/plan.ts";
import type { Repository } from "../tools/skopeo.ts";

const DOCKER_HUB = "docker.io";

function dockerHubLogin(): Login | undefined {
  const [user, password] = [env("DOCKERHUB_USERNAME"), env("DOCKERHUB_TOKEN")];
  return user && password ? { user, password } : undefined;
}

function loginFor(host: string): Login | undefined {
  if (host === DOCKER_HUB) return dockerHubLogin();
  const ci = currentCi();
  const password = env("GITHUB_TOKEN");
  // ghcr.io goes by the token alone, but wants some name with it.
  return ci?.loginFor?.(host) ??
    (password ? { user: env("GITHUB_ACTOR") ?? ci?.actor?.() ?? "dbuild", password } : undefined);
}

/** Gives a repository a private auth file that holds its own credentials and no others. */
export function withCredentials(name: string, workspace: Workspace): Repository {
  const [host = ""] = name.split("/");
  const login = loginFor(host);
  // The variable is passed as a flag, since doas and sudo would drop it.
  if (!login) return { name, authFile: env("REGISTRY_AUTH_FILE") };
  const auth = new TextEncoder().encode(`${login.user}:${login.password}`).toBase64();
  hideSecret(auth);
  return { name, basicAuth: auth, authFile: workspace.write("auth", JSON.stringify({ auths: { [host]: { auth } } })) };
}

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
