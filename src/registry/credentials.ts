import { join } from "node:path";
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

/** GITHUB_TOKEN, unless it is the password of a registry of these projects that is not GitHub's. */
export function gitHubApiToken(registries: readonly Registry[]): string | undefined {
  const token = env("GITHUB_TOKEN");
  const isAnothers = (own: Registry): boolean =>
    own.known && hostOf(own.prefix) !== "ghcr.io" && loginFor(hostOf(own.prefix), own)?.password === token;
  return registries.some(isAnothers) ? undefined : token;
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

/** The login that `podman login` or `docker login` stored in a file for this repository, if we may read it. */
export function storedLogin(name: string): string | undefined {
  const home = env("HOME") ?? "/";
  const runtime = env("XDG_RUNTIME_DIR");
  const named = env("REGISTRY_AUTH_FILE");
  const files = named ? [named] : [
    runtime ? join(runtime, "containers/auth.json") : `/run/containers/${Deno.uid()}/auth.json`,
    join(env("XDG_CONFIG_HOME") ?? join(home, ".config"), "containers/auth.json"),
    join(home, ".docker/config.json"),
  ];
  const scopes = name.split("/").map((_, index, parts) => parts.slice(0, parts.length - index).join("/"));
  for (const file of files) {
    try {
      const { auths } = JSON.parse(Deno.readTextFileSync(file)) as { auths: Record<string, { auth?: string }> };
      const auth = scopes.map((scope) => auths[scope]?.auth).find(Boolean);
      hideSecret(auth);
      if (auth) return auth;
    } catch {
      // skopeo gets its turn if the registry refuses us without it.
    }
  }
  return undefined;
}

/** Says how to give a repository a login that works. */
export function loginAdvice({ name, basicAuth }: Repository, own: Registry): string {
  const host = hostOf(name);
  const variables = host === DOCKER_HUB
    ? "DOCKERHUB_USERNAME and DOCKERHUB_TOKEN"
    : currentCi()?.loginFor?.(host)
    ? "CI_REGISTRY_USER and CI_REGISTRY_PASSWORD"
    : (basicAuth || host === hostOf(own.prefix)) && "GITHUB_ACTOR and GITHUB_TOKEN";
  if (basicAuth) return `${host} rejected the login in ${variables}, or that login has no rights to ${name}.`;
  return `${variables ? `Set ${variables}, or run` : "Run"} podman login ${host}.`;
}
