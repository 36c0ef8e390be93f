import * as z from "zod/mini";
import { parsePort } from "../ports.ts";
import { formatVolume, parseVolume } from "../volumes.ts";
import { isRecord } from "../yaml.ts";
import {
  type Field,
  flag,
  lenient,
  list,
  map,
  oneOrMore,
  pairs,
  parseBoolean,
  scalar,
  section,
  text,
} from "./fields.ts";
import { metadataSchema } from "./metadata.ts";

function shortPort(value: unknown): unknown {
  if (!isRecord(value) || typeof value.target !== "string") return value;
  const { host_ip: ip, published, target, protocol } = value;
  const address = ip ? `${String(ip).includes(":") ? `[${ip}]` : ip}:` : "";
  return `${address}${published || ip ? `${published ?? ""}:` : ""}${target}/${protocol ?? "tcp"}`;
}

function shortVolume(value: unknown): unknown {
  if (!isRecord(value) || typeof value.target !== "string") return value;
  const options = parseBoolean(String(value.read_only)) ? "ro" : undefined;
  return formatVolume({ source: value.source ? String(value.source) : undefined, target: value.target, options });
}

const port = scalar("use [address:][published:]target[/protocol]", parsePort);
const volume = scalar("use [source:]target[:options]", parseVolume);

/** A setting that only the tests' warnings read. A value that dbuild cannot make out is left for compose to judge. */
function ifReadable<T>(field: Field<T>): z.ZodMiniOptional<Field<T | undefined>> {
  return z.optional(z.catch(z.optional(field), undefined));
}

const words = oneOrMore(list(text));

const healthcheck = section(() => ({
  test: z.optional(lenient(list(text), (value) => typeof value === "string" ? ["CMD-SHELL", value] : value)),
  start_period: z.optional(text),
  disable: z.optional(flag),
}));

const service = section(() => ({
  image: z.optional(text),
  network_mode: z.optional(text),
  environment: z.optional(pairs),
  annotations: z.optional(pairs),
  ports: z.optional(list(lenient(port, shortPort))),
  volumes: z.optional(list(lenient(volume, shortVolume))),
  user: ifReadable(text),
  read_only: ifReadable(flag),
  cap_add: ifReadable(words),
  cap_drop: ifReadable(words),
  tmpfs: ifReadable(words),
  healthcheck: ifReadable(healthcheck),
}));

/** The parts of `compose.yaml` that dbuild reads. */
export const composeSchema = section(() => ({
  "x-daemonless": z.optional(metadataSchema),
  services: z.optional(map(service)),
}));

/** One validated compose service. */
export type Service = z.output<typeof service>;

/** A service with its name. */
export type NamedService = Service & { readonly name: string };

/** The services of a compose file, in order. */
export function servicesOf({ services = {} }: z.output<typeof composeSchema>): NamedService[] {
  return Object.entries(services).map(([name, service]) => ({ ...service, name }));
}
