import { Failure } from "../core/errors.ts";
import { env } from "../core/system.ts";
import { originUrl } from "../tools/git.ts";
import { isNameComponent, isRegistry, normaliseHost } from "./names.ts";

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

/** Finds both, with one question to git. */
export async function placeOf(dir: string, flag?: string): Promise<Place> {
  const remote = await originUrl(dir) ?? "";
  return { registry: namedRegistry(flag) ?? registryOfRemote(remote), repoUrl: webUrlOfRemote(remote) };
}

/** Finds the registry: the flag, then DBUILD_REGISTRY, then ghcr.io under the git remote's owner, else localhost. */
export async function resolveRegistry(dir: string, flag?: string): Promise<Registry> {
  return namedRegistry(flag) ?? registryOfRemote(await originUrl(dir) ?? "");
}

function namedRegistry(flag?: string): Registry | undefined {
  const given = flag ?? env("DBUILD_REGISTRY");
  if (given === undefined) return undefined;
  const prefix = normaliseHost(given.trim().toLowerCase().replace(/^(https?|docker):\/\//, "").replace(/\/+$/, ""));
  if (isRegistry(prefix)) return { prefix, known: true };
  const source = flag === undefined ? "DBUILD_REGISTRY" : "--registry";
  throw new Failure(`${source} is "${given.replace(/[^/]*@/, "")}"; use a host and path such as ghcr.io/example`);
}

function registryOfRemote(url: string): Registry {
  const owner = ownerOfRemote(url);
  return owner ? { prefix: `ghcr.io/${owner}`, known: true } : { prefix: "localhost", known: false };
}
