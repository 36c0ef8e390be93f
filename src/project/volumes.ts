/** A mount, as podman's `-v` and compose's short syntax write it. */
export interface Volume {
  /** A host path or a volume's name; none for an anonymous volume. */
  readonly source?: string;
  readonly target: string;
  readonly options?: string;
}

/** Splits at colons, except those within `${NAME:-default}` or an IPv6 address's brackets. */
export function splitFields(text: string): string[] {
  const fields = [""];
  let depth = 0;
  for (const char of text) {
    if (char === "{" || char === "[") depth++;
    if ((char === "}" || char === "]") && depth > 0) depth--;
    if (char === ":" && depth === 0) fields.push("");
    else fields[fields.length - 1] += char;
  }
  return fields;
}

/** Reads `[source:]target[:options]`. */
export function parseVolume(text: string): Volume {
  const [first = "", second, ...rest] = splitFields(text.trim());
  if (second === undefined) return { target: first };
  if (rest.length === 0 && /^(ro|rw|z|Z|U)(,|$)/.test(second)) return { target: first, options: second };
  return { source: first, target: second, ...(rest.length > 0 && { options: rest.join(":") }) };
}

/** The inverse of `parseVolume`. */
export function formatVolume({ source, target, options }: Volume): string {
  return [source, target, options].filter(Boolean).join(":");
}

/** Whether a source is a path on the host, as opposed to a volume's name. */
export function isHostPath(source: string): boolean {
  return /^[.~$]|\//.test(source);
}

/** Why a test on a remote host cannot have this host path. */
export function whyNotMounted(path: string, remote: string): string {
  return `the host path ${path} cannot be mounted on ${remote}; use a named volume, or test locally`;
}

/** Whether an app can write to a volume. */
export function isWritable({ options = "" }: Pick<Volume, "options">): boolean {
  return !options.split(",").includes("ro");
}

/** Whether an app can change the user's own files through a volume. */
export function isWritableHostPath(volume: Volume): boolean {
  return isHostPath(volume.source ?? "") && isWritable(volume);
}
