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
export function isRegistry(text: string): boolean {
  const [host = "", ...path] = text.split("/");
  return HOST.test(host) && (host === "localhost" || /[.:]/.test(host)) && path.every(isNameComponent);
}

/** Takes an image reference apart: the last part of its path, and its tag. */
export function parseReference(reference: string): { name: string; tag?: string } {
  const [, name = "", tag] = /([^/:@]*)(?::([^/@]*))?(?:@[^/]*)?$/.exec(reference) ?? [];
  return { name, tag };
}
