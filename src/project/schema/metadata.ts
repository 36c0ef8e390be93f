import * as z from "zod/mini";
import { isRecord } from "../yaml.ts";
import { flag, lenient, list, map, pairs, parseBoolean, port, section, text, urlPath } from "./fields.ts";

/** A setting that is a switch or a map of details: `true` means the empty map, and `false` that it is off. */
function switchable(value: unknown): unknown {
  const on = typeof value === "string" ? parseBoolean(value) : undefined;
  return on === undefined ? value : { enabled: String(on) };
}

const documented = lenient(
  section({ desc: z.optional(text), default: z.optional(text), optional: z.optional(flag) }),
  (value) => typeof value === "string" ? { desc: value } : value,
);

const docs = lenient(
  section({
    manual: z.optional(flag),
    env: z.optional(map(documented)),
    volumes: z.optional(map(documented)),
    ports: z.optional(map(documented)),
    services: z.optional(map(documented)),
    usage: z.optional(text),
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
  jail: z.optional(text),
  image: text,
  priority: z.optional(text),
  template: z.optional(text),
  env: z.optional(pairs),
  volumes: z.optional(pairs),
});

const appjail = lenient(
  section({
    enabled: z.optional(flag),
    director: z.optional(section({
      options: z.optional(appjailOptions),
      services: z.optional(map(z.unknown())),
      volumes: z.optional(map(z.unknown())),
    })),
    makejail: z.optional(section({ options: z.optional(appjailOptions) })),
    depends_on: z.optional(list(sidecar)),
  }),
  switchable,
);

const deprecated = lenient(
  section({
    enabled: z.optional(flag),
    reason: z.optional(text),
    replacement: z.optional(text),
    successor: z.optional(text),
    sunset_date: z.optional(text),
    migration_guide: z.optional(text),
  }),
  (value) => typeof switchable(value) === "string" ? { reason: value } : switchable(value),
);

/** `x-daemonless`: what a project says of itself. */
export const metadataSchema = section({
  title: z.optional(text),
  description: z.optional(text),
  category: z.optional(text),
  icon: z.optional(text),
  upstream_url: z.optional(text),
  repo_url: z.optional(text),
  web_url: z.optional(text),
  freshports_url: z.optional(text),
  user: z.optional(text),
  upstream_binary: z.optional(flag),
  notes: z.optional(text),
  type: z.optional(text),
  class: z.optional(text),
  part_of: z.optional(text),
  tags: z.optional(list(text)),
  logo: z.optional(text),
  logo_dark: z.optional(text),
  community: z.optional(text),
  cli: z.optional(list(text)),
  readme: z.optional(map(text)),
  healthcheck: z.optional(section({ port: z.optional(port), path: z.optional(urlPath), ready: z.optional(text) })),
  docs: z.optional(docs),
  appjail: z.optional(appjail),
  bastille: z.optional(lenient(section({ enabled: z.optional(flag) }), switchable)),
  deprecated: z.optional(deprecated),
});

/** The validated `x-daemonless` map. */
export type Metadata = z.output<typeof metadataSchema>;

/** Whether a switchable setting is present and not turned off. */
export function isOn<T extends { enabled?: boolean }>(setting: T | undefined): setting is T {
  return setting !== undefined && setting.enabled !== false;
}
