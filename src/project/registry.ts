import { Failure } from "../core/errors.ts";
import { env } from "../core/system.ts";
import { originUrl } from "../tools/git.ts";
import { isNameComponent, parseRegistry } from "./names.ts";
import type { Project } from "./project.ts";

/** Where a project's images go. */
export interface Registry {
  /** Host and path, such as `ghcr.io/daemonless`. */
  readonly prefix: string;
  /** False when nothing named a registry, and `localhost` only stands in for one. */
  readonly known: boolean;
}

/** The lower-cased owner in a git URL of the https, ssh or scp-like form. */
export function ownerOfRemote(url: string): string | undefined {
  const match = /^(?:https?|ssh|git|git\+ssh):\/\/[^/]+\/+([^/]+)\/./i.exec(url) ??
    /^[^/:]+:(?!\/\/)\/?([^/]+)\/./.exec(url);
  const owner = match?.[1]?.toLowerCase().replace(/^~/, "");
  return owner && isNameComponent(owner) ? owner : undefined;
}

/** The web address of a git remote, without any login in it. Undefined for a local path. */
export function webUrlOfRemote(url: string): string | undefined {
  const [, scheme = "", host, port = "", path] =
    /^(?:(https?|ssh|git|git\+ssh):\/\/)(?:[^/]*@)?([^/:@]+)(:\d+)?\/+([^?#]+)/i.exec(url) ??
      /^()(?:[^/@]*@)?([^/:@]+)():(?!\/\/)\/?([^?#]+)/.exec(url) ?? [];
  const origin = /^http/i.test(scheme) ? `${scheme.toLowerCase()}://${host}${port}` : `https://${host}`;
  return path && `${origin}/${path.replace(/(\.git)?\/*$/, "")}`;
}

/** Where a project's images go, and where its source is. */
export interface Place {
  readonly registry: Registry;
  /** The web address of its git remote. */
  readonly repoUrl?: string;
}

/** A project's folder, and the registry that its config or the global one names. */
type Home = Pick<Project, "dir" | "registry">;

/** Finds both, with one question to git. */
export async function placeOf(home: Home, flag?: string): Promise<Place> {
  const remote = await originUrl(home.dir) ?? "";
  const registry = namedRegistry(home, flag) ?? registryOfRemote(remote);
  // A fork names its upstream's registry to generate the files that upstream keeps.
  const owner = registry.prefix === home.registry ? undefined : /^ghcr\.io\/([^/]+)$/.exec(registry.prefix)?.[1];
  const url = webUrlOfRemote(remote);
  const isFork = owner && owner !== ownerOfRemote(remote);
  return { registry, repoUrl: isFork ? url?.replace(/(?<=^https:\/\/github\.com\/)[^/]+/, owner) : url };
}

/** Finds the registry: the flag, DBUILD_REGISTRY, the config, ghcr.io under the git remote's owner, or localhost. */
export async function resolveRegistry(home: Home, flag?: string): Promise<Registry> {
  return namedRegistry(home, flag) ?? registryOfRemote(await originUrl(home.dir) ?? "");
}

function namedRegistry({ registry }: Home, flag?: string): Registry | undefined {
  const given = flag ?? env("DBUILD_REGISTRY") ?? registry;
  if (given === undefined) return undefined;
  const prefix = parseRegistry(given);
  if (prefix) return { prefix, known: true };
  const source = flag === undefined ? "DBUILD_REGISTRY" : "--registry";
  throw new Failure(`${source} is "${given.replace(/[^/]*@/, "")}"; use a host and path such as ghcr.io/example`);
}

function registryOfRemote(url: string): Registry {
  const owner = ownerOfRemote(url);
  return owner ? { prefix: `ghcr.io/${owner}`, known: true } : { prefix: "localhost", known: false };
}
