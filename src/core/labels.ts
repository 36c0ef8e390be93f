/** The labels that dbuild writes or reads. */
export const LABELS = {
  created: "org.opencontainers.image.created",
  revision: "org.opencontainers.image.revision",
  version: "org.opencontainers.image.version",
  description: "org.opencontainers.image.description",
  baseName: "org.opencontainers.image.base.name",
  baseDigest: "org.opencontainers.image.base.digest",
  buildRecord: "io.daemonless.dbuild.build",
  upstreamUrl: "io.daemonless.upstream-url",
  upstreamJq: "io.daemonless.upstream-jq",
  pkgSource: "io.daemonless.pkg-source",
  pkgName: "io.daemonless.pkg-name",
  variant: "io.daemonless.variant",
  port: "io.daemonless.port",
  healthUrl: "io.daemonless.healthcheck-url",
} as const;

/** Starts the labels and annotations that ask for jail parameters. */
export const JAIL_PREFIX = "org.freebsd.jail.";

/** A label's value. Empty text and Go's `<no value>` count as absent. */
export function labelOf(labels: Readonly<Record<string, string>>, name: keyof typeof LABELS): string | undefined {
  const value = labels[LABELS[name]]?.trim();
  return value && value !== "<no value>" ? value : undefined;
}

/** The jail(8) permissions, such as `allow.mlock`, that annotations turn on. */
export function jailPermissions(annotations: Readonly<Record<string, string>>): string[] {
  return Object.entries(annotations)
    .filter(([name, value]) => name.startsWith(JAIL_PREFIX) && /^(true|1|required)$/i.test(value))
    .map(([name]) => name.slice(JAIL_PREFIX.length))
    .filter((name) => /^allow\.[\w.]+$/.test(name))
    .sort();
}

/** The lines of an AppJail template that annotations ask for: the permissions, and settings such as `sysvshm: new`. */
export function jailSettings(annotations: Readonly<Record<string, string>>): string[] {
  const modes = ["sysvmsg", "sysvsem", "sysvshm"].flatMap((name) => {
    const mode = annotations[JAIL_PREFIX + name] ?? "";
    return /^(new|inherit|disable)$/.test(mode) ? [`${name}: ${mode}`] : [];
  });
  return [...jailPermissions(annotations), ...modes];
}

/** The annotations of an image or list. Registries show a description only from there. */
export function descriptionAnnotation(description: string | undefined): Record<string, string> {
  return description?.trim() ? { [LABELS.description]: description.trim() } : {};
}

/** The annotations that name an image's parent. podman would name the unlabelled image there when it adds labels. */
export function baseAnnotations(annotations: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries([LABELS.baseName, LABELS.baseDigest].map((name) => [name, annotations[name] ?? ""]));
}
