import { join } from "node:path";
import { Semaphore } from "../core/concurrency.ts";
import { listDir } from "../core/files.ts";
import { type Answer, type Download, download, Unreachable, withHttpRetries } from "../core/http.ts";
import { env } from "../core/system.ts";
import { DOCKER_HUB } from "../project/names.ts";
import { LARGEST_DOCUMENT } from "./access.ts";

const SILENCE_MS = 30_000;
const REQUESTS_AT_ONCE = 8;

/** The authorities that podman trusts for a host, beyond the system's. */
function authorities(host: string): string[] {
  return ["/etc", "/usr/local/etc", join(env("HOME") ?? "/", ".config")].flatMap((root) => {
    const dir = join(root, "containers/certs.d", host);
    try {
      return listDir(dir).filter((name) => name.endsWith(".crt")).map((name) => Deno.readTextFileSync(join(dir, name)));
    } catch {
      return [];
    }
  });
}

/** The connections to one registry, which all of its repositories share. */
export class RegistryConnection {
  static readonly #known = new Map<string, RegistryConnection>();
  readonly base: string;
  readonly #client: Deno.HttpClient;
  readonly #slots = new Semaphore(REQUESTS_AT_ONCE);
  #challenge?: Promise<string>;
  /** Set once the registry has said that it does not know the referrers API. */
  lacksReferrers = false;

  private constructor(readonly name: string) {
    this.base = `https://${name === DOCKER_HUB ? "registry-1.docker.io" : name}/v2/`;
    this.#client = Deno.createHttpClient({ caCerts: authorities(name) });
  }

  static named(name: string): RegistryConnection {
    return this.#known.getOrInsertComputed(name, () => new RegistryConnection(name));
  }

  /** Sends a request in its turn. Unless told otherwise it follows no redirect, which could take a login elsewhere. */
  send(url: string | URL, init: Omit<Download, "silenceMs" | "limit"> & { limit?: number }): Promise<Answer> {
    const limits = { silenceMs: SILENCE_MS, limit: LARGEST_DOCUMENT };
    return this.#slots.run(() => download(url, { redirect: "manual", ...limits, ...init, client: this.#client }));
  }

  /** How the registry wants us to log in; empty if it does not. Rejects if it cannot be reached over HTTPS. */
  challenge(signal: AbortSignal): Promise<string> {
    // A registry without HTTPS that we trust will not get it by waiting, and is left to skopeo at once.
    const isLasting = ({ isTransient }: Unreachable): boolean => !isTransient;
    const retrying = { action: `reach ${this.name}`, signal, isLasting };
    return this.#challenge ??= withHttpRetries(() => this.send(this.base, { signal }), retrying)
      .then(({ status, headers }) => {
        if (status !== 200 && status !== 401) {
          throw new Unreachable(`cannot reach ${this.base}: it answered ${status}`, status === 429 || status >= 500);
        }
        return headers.get("www-authenticate") ?? "";
      })
      .catch((error: unknown) => {
        // Neither one caller's deadline nor a bad moment says anything lasting about the registry.
        if (signal.aborted || (error instanceof Unreachable && error.isTransient)) this.#challenge = undefined;
        throw error;
      });
  }
}
