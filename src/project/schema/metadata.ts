import * as z from "zod/mini";
import { isRecord, type Path } from "../yaml.ts";
import { flag, lenient, list, map, pairs, parseBoolean, port, section, text, urlPath } from "./fields.ts";

const optionalText = z.optional(text);

/** A setting that is a switch or a map of details: `true` means the empty map, and `false` that it is off. */
function switchable(value: unknown): unknown {
  const on = typeof value === "string" ? parseBoolean(value) : undefined;
  return on === undefined ? value : { enabled: String(on) };
}

const documented = lenient(
  section(() => ({ desc: optionalText, default: optionalText, type: optionalText, optional: z.optional(flag) })),
  (value) => typeof value === "string" ? { desc: value } : value,
);

const docs = lenient(
  section(() => ({
    manual: z.optional(flag),
    env: z.optional(map(documented)),
    volumes: z.optional(map(documented)),
    ports: z.optional(map(documented)),
    services: z.optional(map(documented)),
    usage: optionalText,
  })),
  (value) => typeof value === "string" ? { manual: String(value === "manual") } : value,
);

/** AppJail options, each written as `name: value`, as a one-key map, or as a bare name. */
const appjailOptions = list(lenient(text, (value) => {
  const [entry, ...more] = isRecord(value) ? Object.entries(value) : [];
  return entry && more.length === 0 ? `${entry[0]}:${entry[1] ?? ""}` : value;
}));

const sidecar = section(() => ({
  name: text,
  jail: optionalText,
  image: optionalText,
  priority: optionalText,
  template: optionalText,
  env: z.optional(pairs),
  volumes: z.optional(pairs),
}));

const appjail = lenient(
  section(() => ({
    enabled: z.optional(flag),
    director: z.optional(section(() => ({
      options: z.optional(appjailOptions),
      services: z.optional(map(z.unknown())),
      volumes: z.optional(map(z.unknown())),
    }))),
    makejail: z.optional(section(() => ({ options: z.optional(appjailOptions) }))),
    depends_on: z.optional(list(sidecar)),
  })),
  switchable,
);

const deprecated = lenient(
  section(() => ({
    enabled: z.optional(flag),
    reason: optionalText,
    replacement: optionalText,
    successor: optionalText,
    sunset_date: optionalText,
    migration_guide: optionalText,
  })),
  (value) => typeof switchable(value) === "string" ? { reason: value } : switchable(value),
);

/** `x-daemonless`: what a project says of itself. */
export const metadataSchema = section(() => ({
  title: optionalText,
  description: optionalText,
  category: optionalText,
  icon: optionalText,
  upstream_url: optionalText,
  repo_url: optionalText,
  web_url: optionalText,
  freshports_url: optionalText,
  user: optionalText,
  upstream_binary: z.optional(flag),
  notes: optionalText,
  type: optionalText,
  class: optionalText,
  part_of: optionalText,
  tags: z.optional(list(text)),
  logo: optionalText,
  logo_dark: optionalText,
  community: optionalText,
  cli: z.optional(list(text)),
  readme: z.optional(map(text)),
  healthcheck: z.optional(section(() => ({ port: z.optional(port), path: z.optional(urlPath), ready: optionalText }))),
  docs: z.optional(docs),
  appjail: z.optional(appjail),
  bastille: z.optional(lenient(section(() => ({ enabled: z.optional(flag) })), switchable)),
  deprecated: z.optional(deprecated),
}));

/** The validated `x-daemonless` map. */
export type Metadata = z.output<typeof metadataSchema>;

/** Whether only the documentation uses the value at a path of the config or the compose file. */
export function isDocumentation(path: Path): boolean {
  const [section, name, inner] = path;
  if (section === "services") return inner === "ports" || inner === "network_mode";
  if (section !== "x-daemonless" || name === undefined) return false;
  return name === "appjail" ? inner !== undefined && inner !== "enabled" : name !== "healthcheck" && name !== "type";
}

/** Whether a switchable setting is present and not turned off. */
export function isOn<T extends { enabled?: boolean }>(setting: T | undefined): setting is T {
  return setting !== undefined && setting.enabled !== false;
}
