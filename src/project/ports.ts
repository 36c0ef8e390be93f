import { splitFields } from "./volumes.ts";

const PORTS = /^(\d{1,5}(-\d{1,5})?|\$\{.+\}|\$\w+)$/;

/** What a port speaks. */
export type Protocol = "tcp" | "udp";

/** A port's name for people, which leaves TCP unsaid: `80` or `69/udp`. */
export function portName({ port, protocol = "tcp" }: { port: number; protocol?: string }): string {
  return protocol === "tcp" ? String(port) : `${port}/${protocol}`;
}

/** A published port. Its numbers stay text, since each may be a range or a variable. */
interface Port {
  readonly address?: string;
  readonly published: string;
  readonly target: string;
  readonly protocol: string;
}

/** Reads compose's `[address:][published:]target[/protocol]`. */
export function parsePort(text: string): Port | undefined {
  const [, mapping = "", protocol = "tcp"] = /^(.*?)(?:\/([a-z]+))?$/is.exec(text.trim()) ?? [];
  const fields = splitFields(mapping);
  const target = fields.pop() ?? "";
  const published = fields.pop() || target;
  if (!PORTS.test(target) || !PORTS.test(published)) return undefined;
  return { ...fields.length > 0 && { address: fields.join(":") }, published, target, protocol: protocol.toLowerCase() };
}

/** The inverse of `parsePort`. */
export function formatPort({ address, published, target, protocol }: Port): string {
  return `${address ? `${address}:` : ""}${published}:${target}${protocol === "tcp" ? "" : `/${protocol}`}`;
}
