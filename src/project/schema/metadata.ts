import * as z from "zod/mini";
import { isRecord } from "../yaml.ts";
import { flag, lenient, list, map, pairs, parseBoolean, port, section, text, urlPath } from "./fields.ts";

const { optional } = z;

/** A setting that is a switch or a map of details: `true` means the empty map, and `false` that it is off. */
function switchable(value: unknown): unknown {
  const on = typeof value === "string" ? parseBoolean(value) : undefined;
  return on === undefined ? value : { enabled: String(on) };
}

const documented = lenient(
  section({ desc: optional(text), default: optional(text), optional: optional(flag) }),
  (value) => typeof value === "string" ? { desc: value } : value,
);

const docs = lenient(
  section({
    manual: optional(flag),
    env: optional(map(documented)),
    volumes: optional(map(documented)),
    ports: optional(map(documented)),
    services: optional(map(documented)),
    usage: optional(text),
  }),
  (value) => typeof value === "string" ? { manual: String(value === "manual") } : value,
);

/** AppJail options, each written as `name: value`, as a one-key map, or as a bare name. */
const appjailOptions = list(lenient(text, (value) => {
  const [entry, ...more] = isRecord(value) ? Object.entries(value) : [];
  return entry && more.length === 0 ? `${entry[0]}:${entry[1] ?? ""}` : value;
}));

const sidecar = section({
  name: text,
  jail: optional(text),
  image: text,
  priority: optional(text),
  template: optional(text),
  env: optional(pairs),
  volumes: optional(pairs),
});

const appjail = lenient(
  section({
    enabled: optional(flag),
    director: optional(section({
      options: optional(appjailOptions),
      services: optional(map(z.unknown())),
      volumes: optional(map(z.unknown())),
    })),
    makejail: optional(section({ options: optional(appjailOptions) })),
    depends_on: optional(list(sidecar)),
  }),
  switchable,
);

const deprecated = lenient(
  section({
    enabled: optional(flag),
    reason: optional(text),
    replacement: optional(text),
    successor: optional(text),
    sunset_date: optional(text),
    migration_guide: optional(text),
  }),
  (value) => typeof switchable(value) === "string" ? { reason: value } : switchable(value),
);

/** `x-daemonless`: what a project says of itself. */
export const metadataSchema = section({
  title: optional(text),
  description: optional(text),
  category: optional(text),
  icon: optional(text),
  upstream_url: optional(text),
  web_url: optional(text),
  freshports_url: optional(text),
  user: optional(text),
  upstream_binary: optional(flag),
  notes: optional(text),
  type: optional(text),
  class: optional(text),
  part_of: optional(text),
  tags: optional(list(text)),
  logo: optional(text),
  logo_dark: optional(text),
  community: optional(text),
  cli: optional(list(text)),
  readme: optional(map(text)),
  healthcheck: optional(section({ port: optional(port), path: optional(urlPath), ready: optional(text) })),
  docs: optional(docs),
  appjail: optional(appjail),
  bastille: optional(lenient(section({ enabled: optional(flag) }), switchable)),
  deprecated: optional(deprecated),
});

/** The validated `x-daemonless` map. */
export type Metadata = z.output<typeof metadataSchema>;

/** Whether a switchable setting is present and not turned off. */
export function isOn<T extends { enabled?: boolean }>(setting: T | undefined): setting is T {
  return setting !== undefined && setting.enabled !== false;
}
