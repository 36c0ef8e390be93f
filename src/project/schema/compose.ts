import * as z from "zod/mini";
import { parsePort } from "../ports.ts";
import { formatVolume, parseVolume } from "../volumes.ts";
import { isRecord } from "../yaml.ts";
import { lenient, list, map, pairs, parseBoolean, scalar, section, text } from "./fields.ts";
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

const port = scalar("use [address:][published:]target[/protocol]", { parse: parsePort, json: {} });
const volume = scalar("use [source:]target[:options]", { parse: parseVolume, json: {} });

const service = section(() => ({
  image: z.optional(text),
  network_mode: z.optional(text),
  environment: z.optional(pairs),
  annotations: z.optional(pairs),
  ports: z.optional(list(lenient(port, shortPort))),
  volumes: z.optional(list(lenient(volume, shortVolume))),
}));

/** The parts of `compose.yaml` that dbuild reads. */
export const composeSchema = section(() => ({
  "x-daemonless": z.optional(metadataSchema),
  services: z.optional(map(service)),
}));

/** One validated compose service. */
export type Service = z.output<typeof service>;
