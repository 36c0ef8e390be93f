import { join } from "node:path";
import { inBackground } from "../core/concurrency.ts";
import { messageOf } from "../core/errors.ts";
import { listDir } from "../core/files.ts";
import { log } from "../core/log.ts";
import { hideSecret } from "../core/secrets.ts";
import { splitOnce } from "../core/text.ts";
import { rawManifest, type Repository } from "./skopeo.ts";

const TIMEOUT_MS = 30_000;
const CERTIFICATE_DIRS = ["/etc/containers/certs.d", "/usr/local/etc/containers/certs.d"];
const MANIFEST_TYPES = [
  "application/vnd.oci.image.manifest.v1+json",
  "application/vnd.oci.image.index.v1+json",
  "application/vnd.docker.distribution.manifest.v2+json",
].join(", ");

/** A manifest with its media type. */
export interface TypedManifest {
  readonly text: string;
  readonly type: string;
}

/**
 * Reads and writes manifests over HTTPS, so that one more tag is one request and not one more skopeo.
 * It is only a short cut: whatever it cannot do, for any reason, the caller does with skopeo.
 */
export class RegistryApi {
  readonly #host: string;
  readonly #path: string;
  #client?: Deno.HttpClient;
  #authorization?: Promise<string>;

  constructor(private readonly repository: Repository, private readonly signal: AbortSignal) {
    [this.#host, this.#path = ""] = splitOnce(repository.name, "/");
  }

  #fetch(url: string | URL, init: RequestInit): Promise<Response> {
    this.#client ??= Deno.createHttpClient({
      caCerts: CERTIFICATE_DIRS.map((dir) => join(dir, this.#host)).flatMap((dir) =>
        listDir(dir).filter((name) => name.endsWith(".crt")).map((name) => Deno.readTextFileSync(join(dir, name)))
      ),
    });
    const signal = AbortSignal.any([this.signal, AbortSignal.timeout(TIMEOUT_MS)]);
    // A redirect could take the credentials elsewhere.
    return fetch(url, { ...init, client: this.#client, redirect: "error", signal });
  }

  get #base(): string {
    return `https://${this.#host === "docker.io" ? "registry-1.docker.io" : this.#host}/v2/`;
  }

  /** Answers the registry's challenge: with the password itself, or with a token from the service that it names. */
  async #logIn(): Promise<string> {
    if (!this.repository.basicAuth) throw new Error("the login is the user's own");
    const basic = `Basic ${this.repository.basicAuth}`;
    const response = await this.#fetch(this.#base, {});
    await response.body?.cancel();
    const challenge = response.headers.get("www-authenticate") ?? "";
    if (!/^Bearer /i.test(challenge)) return basic;
    const parameter = (name: string): string => new RegExp(`\\b${name}="([^"]*)"`).exec(challenge)?.[1] ?? "";
    const realm = new URL(parameter("realm"));
    if (realm.protocol !== "https:") throw new Error("its token service does not use HTTPS");
    realm.searchParams.set("service", parameter("service"));
    realm.searchParams.set("scope", `repository:${this.#path}:pull,push`);
    const answer = await this.#fetch(realm, { headers: { authorization: basic } });
    const { access_token, token = access_token } = await answer.json() as { token?: string; access_token?: string };
    if (!token) throw new Error(`its token service answered ${answer.status}`);
    hideSecret(token);
    return `Bearer ${token}`;
  }

  /** Logs in ahead of need. A failure shows when the login is used. */
  connect(): Promise<string> {
    return this.#authorization ??= inBackground(this.#logIn());
  }

  async #manifest(
    at: string,
    { method, body, headers }: { method: string; body?: string; headers: Record<string, string> },
  ): Promise<TypedManifest | undefined> {
    try {
      const authorization = await this.connect();
      const response = await this.#fetch(`${this.#base}${this.#path}/manifests/${at}`, {
        method,
        body,
        headers: { ...headers, authorization },
      });
      const text = await response.text();
      if (!response.ok) throw new Error(`it answered ${response.status}`);
      log.debug(`${method} ${this.repository.name} ${at}`);
      return { text, type: response.headers.get("content-type") ?? "" };
    } catch (error) {
      this.signal.throwIfAborted();
      log.debug(`leaving ${this.repository.name} ${at} to skopeo: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** The manifest of this digest, if it could be had and is what its digest says. */
  async get(digest: string): Promise<TypedManifest | undefined> {
    const manifest = await this.#manifest(digest, { method: "GET", headers: { accept: MANIFEST_TYPES } });
    return manifest && (await rawManifest(manifest.text)).digest === digest ? manifest : undefined;
  }

  /** Points a tag at a manifest whose parts the repository holds, and tells whether that worked. */
  async put(tag: string, { text, type }: TypedManifest): Promise<boolean> {
    return await this.#manifest(tag, { method: "PUT", body: text, headers: { "content-type": type } }) !== undefined;
  }
}
