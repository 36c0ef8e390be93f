const COMPONENT = /^[a-z0-9]+((\.|_|__|-+)[a-z0-9]+)*$/;
const HOST = /^([a-z0-9]([a-z0-9.-]*[a-z0-9])?|\[[0-9a-f:]+\])(:\d+)?$/;

/** Whether a registry accepts `text` as a tag. */
export function isTag(text: string): boolean {
  return /^\w[\w.-]{0,127}$/.test(text);
}

/** Whether a registry accepts `text` as one part of a repository's path. */
export function isNameComponent(text: string): boolean {
  return COMPONENT.test(text);
}

/** Whether `text` is a registry's host, with or without a path after it. */
function isRegistry(text: string): boolean {
  const [host = "", ...path] = text.split("/");
  return HOST.test(host) && (host === "localhost" || /[.:]/.test(host)) && path.every(isNameComponent);
}

/** Takes an image reference apart: the last part of its path, and its tag. */
export function parseReference(reference: string): { name: string; tag?: string } {
  const [, name = "", tag] = /([^/:@]*)(?::([^/@]*))?(?:@[^/]*)?$/.exec(reference) ?? [];
  return { name, tag };
}

/** The name under which dbuild knows Docker Hub. */
export const DOCKER_HUB = "docker.io";

/** Gives Docker Hub its usual name, at the start of a registry or a reference. */
function normaliseHost(name: string): string {
  return name.replace(/^((index|registry-1)\.docker\.io|(registry\.)?hub\.docker\.com)(?=\/|$)/, DOCKER_HUB);
}

/** A registry's host and path as a user may type them, in their usual form; undefined if they are not valid. */
export function parseRegistry(typed: string): string | undefined {
  const prefix = normaliseHost(typed.trim().toLowerCase().replace(/^(https?|docker):\/\//, "").replace(/\/+$/, ""));
  return isRegistry(prefix) ? prefix : undefined;
}

/** An image in a registry. */
export interface RemoteName {
  /** The host and the path. */
  readonly repository: string;
  /** The tag, or the digest if the reference has one. */
  readonly at: string;
}

/** Reads a reference as Docker does, with Docker Hub for a short name. Undefined when no registry can hold it. */
export function remoteName(reference: string): RemoteName | undefined {
  const [, name = "", tag = "latest", digest] =
    /^(?:docker:\/\/)?([^@]+?)(?::(\w[\w.-]*))?(?:@(sha256:[0-9a-f]{64}))?$/.exec(reference) ?? [];
  if (/^localhost\/|^(sha256:)?[0-9a-f]{12,64}$/.test(reference)) return undefined;
  const hasHost = /^[^/]*[.:][^/]*\//.test(name);
  const full = normaliseHost(hasHost ? name : `${DOCKER_HUB}/${name}`);
  const repository = full.replace(/^docker\.io\/(?=[^/]+$)/, "$&library/");
  return isRegistry(repository) ? { repository, at: digest ?? tag } : undefined;
}
