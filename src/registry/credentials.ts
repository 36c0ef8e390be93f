import { currentCi } from "../ci/detect.ts";
import type { Login } from "../ci/system.ts";
import { hideSecret } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import type { Workspace } from "../core/workspace.ts";
import { DOCKER_HUB } from "../project/names.ts";
import type { Registry } from "../project/registry.ts";
import type { Repository } from "../tools/skopeo.ts";

/** The host at the start of a registry or a repository. */
export function hostOf(name: string): string {
  return name.split("/", 1)[0]!;
}

/** The Docker Hub account in the environment. */
export function dockerHubLogin(): Login | undefined {
  const [user, password] = [env("DOCKERHUB_USERNAME"), env("DOCKERHUB_TOKEN")];
  return user && password ? { user, password } : undefined;
}

function loginFor(host: string, own: Registry): Login | undefined {
  if (host === DOCKER_HUB) return dockerHubLogin();
  const ci = currentCi();
  // GITHUB_TOKEN is the password of the project's own registry, so a registry that a FROM names must not see it.
  const isGitHubs = host === "ghcr.io" && (!own.known || hostOf(own.prefix) === DOCKER_HUB || env("GITHUB_ACTIONS"));
  const password = host === hostOf(own.prefix) || isGitHubs ? env("GITHUB_TOKEN") : undefined;
  // ghcr.io goes by the token alone, but wants some name with it.
  return ci?.loginFor?.(host) ??
    (password ? { user: env("GITHUB_ACTOR") ?? ci?.actor?.() ?? "dbuild", password } : undefined);
}

/** Gives a repository a private auth file that holds its own credentials and no others. `own` is the project's registry. */
export function withCredentials(name: string, { own, workspace }: { own: Registry; workspace: Workspace }): Repository {
  const host = hostOf(name);
  const login = loginFor(host, own);
  // The variable is passed as a flag, since doas and sudo would drop it.
  if (!login) return { name, authFile: env("REGISTRY_AUTH_FILE") };
  const auth = new TextEncoder().encode(`${login.user}:${login.password}`).toBase64();
  hideSecret(auth);
  return { name, basicAuth: auth, authFile: workspace.write("auth", JSON.stringify({ auths: { [host]: { auth } } })) };
}
