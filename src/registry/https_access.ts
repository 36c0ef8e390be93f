import { createHash } from "node:crypto";
import { join } from "node:path";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { forEachChunk } from "../core/files.ts";
import { type Answer, type Download, isTransientAnswer, Unreachable, withHttpRetries } from "../core/http.ts";
import { hideSecret } from "../core/secrets.ts";
import { DIGEST, isDigest, splitOnce } from "../core/text.ts";
import { referenceTo, type Repository, type Retried } from "../tools/skopeo.ts";
import { type Access, policyAdvice, Refused, type Storing } from "./access.ts";
import { RegistryConnection } from "./connection.ts";
import { hexOf, type Manifest, MEDIA_TYPES, parseManifest } from "./manifests.ts";
import { type Descriptor, parseTagPage } from "./schemas.ts";

const ACCEPT = Object.values(MEDIA_TYPES).join(", ");
const MOST_PAGES = 200;

interface Request extends Retried, Partial<Omit<Download, "signal">> {
  readonly action: string;
}

/** The registry's own words for what went wrong. */
function describeAnswer(answer: Answer): string {
  let messages: string[] = [];
  try {
    const { errors } = JSON.parse(answer.text()) as { errors: { code?: string; message?: string }[] };
    messages = errors.map(({ code, message }) => `${code?.toLowerCase()}: ${message}`.slice(0, 300));
  } catch {
    // A proxy's error page says nothing that the status does not.
  }
  return [`HTTP ${answer.status}`, ...messages].join(", ");
}

function failureOf(action: string, answer: Answer): Failure {
  const kind = answer.status === 401 || answer.status === 403 ? Refused : Failure;
  return new kind(`cannot ${action}: ${describeAnswer(answer)}`, { details: policyAdvice(answer.text()) });
}

function nextPage({ headers }: Answer): string | undefined {
  return /<([^>]+)>;\s*rel="?next/.exec(headers.get("link") ?? "")?.[1];
}

/** GHCR sometimes takes a moment to know a blob that it has just been given. */
function isTransient(answer: Answer): boolean {
  return isTransientAnswer(answer) || (answer.status >= 400 && /BLOB_UNKNOWN|unknown blob/i.test(answer.text()));
}

/** Talks to a registry directly, so that a tag costs one request and not one more process. */
export class HttpsAccess implements Access {
  readonly #host: RegistryConnection;
  readonly #path: string;
  readonly #logins = new Map<string, Promise<string | undefined>>();
  /** Attachments share a blob, and a registry that is given one blob twice at once can lose sight of it for a moment. */
  readonly #uploads = new Memo<Promise<void>>();
  /**
   * The manifests that are on their way, by digest. Several tags hold the same one, and Docker Hub counts each GET.
   * Unlike a `Memo`, it forgets each answer, since a missing manifest may be written later in the run.
   */
  readonly #fetches = new Map<string, Promise<Manifest | undefined>>();

  constructor(private readonly repository: Repository, private readonly signal: AbortSignal) {
    const [host, path = ""] = splitOnce(repository.name, "/");
    [this.#host, this.#path] = [RegistryConnection.named(host), path];
  }

  /** Answers the registry's challenge: with the password itself, or with a token from the service that it names. */
  async #logIn(actions: string): Promise<string | undefined> {
    const { signal, repository: { basicAuth } } = this;
    const basic = basicAuth && `Basic ${basicAuth}`;
    const challenge = await this.#host.challenge(signal);
    if (!/^Bearer /i.test(challenge)) return basic;
    const parameter = (name: string): string => new RegExp(`\\b${name}="([^"]*)"`).exec(challenge)?.[1] ?? "";
    const realm = URL.parse(parameter("realm"));
    const action = `log in to ${this.#host.name}`;
    if (realm?.protocol !== "https:") throw new Unreachable(`cannot ${action}: its token service does not use HTTPS`);
    realm.searchParams.set("service", parameter("service"));
    realm.searchParams.set("scope", `repository:${this.#path}:${actions}`);
    const headers = basic ? { authorization: basic } : undefined;
    const answer = await withHttpRetries(() => this.#host.send(realm, { headers, signal }), { action, signal });
    if (!answer.ok) throw failureOf(action, answer);
    const token = /"(?:access_)?token"\s*:\s*"([^"]+)"/.exec(answer.text())?.[1];
    if (!token) throw new Refused(`cannot ${action}: its token service gave no token`);
    hideSecret(token);
    return `Bearer ${token}`;
  }

  /** `path` is relative to the repository, or an address that the registry gave us. */
  async #send(path: string, { action, beforeRetry, ...request }: Request): Promise<Answer> {
    let tries = 0;
    const { signal } = this;
    const url = new URL(path, `${this.#host.base}${this.#path}/`);
    const actions = request.method && request.method !== "HEAD" ? "pull,push" : "pull";
    const once = async (): Promise<Answer> => {
      if (tries++ > 0) await beforeRetry?.();
      const login = this.#logins.getOrInsertComputed(actions, () => this.#logIn(actions));
      const authorization = await login.catch((error: unknown) => {
        // A client lasts for a whole run, and one bad moment of the token service must not.
        if (!(error instanceof Refused)) this.#logins.delete(actions);
        throw error;
      });
      const isOurs = authorization && url.origin === new URL(this.#host.base).origin;
      const headers = { ...request.headers, ...(isOurs && { authorization }) };
      return await this.#host.send(url, { ...request, headers, signal });
    };
    const hadToken = (await this.#logins.get(actions))?.startsWith("Bearer ");
    const answer = await withHttpRetries(once, { action, signal, isTransient });
    if (answer.status !== 401 || !hadToken) return answer;
    // Tokens last for minutes, and a build may have come in between.
    this.#logins.delete(actions);
    return await withHttpRetries(once, { action, signal, isTransient });
  }

  async #expect(path: string, request: Request): Promise<Answer> {
    const answer = await this.#send(path, request);
    if (!answer.ok) throw failureOf(request.action, answer);
    return answer;
  }

  /** Rejects with `Unreachable` if the registry does not speak HTTPS that we trust. */
  async connect(): Promise<void> {
    await this.#host.challenge(this.signal);
  }

  manifest(at: string): Promise<Manifest | undefined> {
    if (!isDigest(at)) return this.#fetch(at);
    return this.#fetches.getOrInsertComputed(at, () => this.#fetch(at).finally(() => this.#fetches.delete(at)));
  }

  async #fetch(at: string): Promise<Manifest | undefined> {
    const action = `read ${referenceTo(this.repository, at)}`;
    const answer = await this.#send(`manifests/${at}`, { action, headers: { accept: ACCEPT }, redirect: "follow" });
    if (answer.status === 404) return undefined;
    if (!answer.ok) throw failureOf(action, answer);
    return parseManifest(answer.text());
  }

  async digest(at: string): Promise<string | null | undefined> {
    const action = `read ${referenceTo(this.repository, at)}`;
    const request = { action, method: "HEAD", headers: { accept: ACCEPT }, redirect: "follow" } as const;
    const answer = await this.#send(`manifests/${at}`, request);
    if (answer.status === 404) return null;
    // Other refusals have their reason only in the body of a GET.
    if (isTransient(answer)) throw failureOf(action, answer);
    const digest = answer.headers.get("docker-content-digest") ?? "";
    return answer.ok && DIGEST.test(digest) ? digest : undefined;
  }

  async tags(): Promise<string[]> {
    const action = `list the tags of ${this.repository.name}`;
    const found: string[] = [];
    for (let page = 0, path: string | undefined = "tags/list"; path; page++) {
      const answer = await this.#send(path, { action });
      if (answer.status === 404 && page === 0) return [];
      if (!answer.ok || page === MOST_PAGES) throw failureOf(action, answer);
      found.push(...parseTagPage(answer.text()).tags ?? []);
      path = nextPage(answer);
    }
    return found;
  }

  async blob({ digest }: Descriptor): Promise<string> {
    // Blobs often come from another host, to which fetch does not pass the login on.
    const action = `read ${referenceTo(this.repository, digest)}`;
    return (await this.#expect(`blobs/${encodeURI(digest)}`, { action, redirect: "follow" })).text();
  }

  async saveLayers({ layers = [] }: Manifest, dir: string): Promise<void> {
    await allFinished([...new Map(layers.map(({ digest, size }) => [digest, size]))].map(async ([digest, size]) => {
      const reference = referenceTo(this.repository, digest);
      const file = join(dir, hexOf(digest));
      const limit = size + 2 ** 20;
      await this.#expect(`blobs/${digest}`, { action: `read ${reference}`, redirect: "follow", file, limit });
      const hash = createHash("sha256");
      await forEachChunk(file, (chunk) => hash.update(chunk));
      if (hash.digest("hex") !== hexOf(digest)) {
        throw new Failure(`the registry answered with other content than ${reference}`);
      }
    }));
  }

  async #startUpload(): Promise<URL> {
    const answer = await this.#expect("blobs/uploads/", { action: `push to ${this.repository.name}`, method: "POST" });
    return new URL(answer.headers.get("location") ?? "", this.#host.base);
  }

  async #upload(digest: string, body: string): Promise<void> {
    const url = await this.#startUpload();
    url.searchParams.set("digest", digest);
    const headers = { "content-type": "application/octet-stream" };
    await this.#expect(url.href, { action: `push to ${this.repository.name}`, method: "PUT", body, headers });
  }

  async put(manifest: Manifest, { at, blobs, beforeRetry }: Storing): Promise<void> {
    await allFinished([...blobs ?? []].map(([id, body]) => this.#uploads.get(id, () => this.#upload(id, body))));
    const action = `write ${referenceTo(this.repository, at)}`;
    const headers = { "content-type": manifest.mediaType };
    await this.#expect(`manifests/${at}`, { action, method: "PUT", body: manifest.text, headers, beforeRetry });
  }

  async referrers(digest: string): Promise<Descriptor[] | undefined> {
    const action = `list what is attached to ${referenceTo(this.repository, digest)}`;
    if (this.#host.lacksReferrers) return undefined;
    const found: Descriptor[] = [];
    let path: string | undefined = `referrers/${digest}`;
    for (let page = 0; path && page < MOST_PAGES; page++) {
      const answer = await this.#send(path, { action });
      if (isTransient(answer)) throw failureOf(action, answer);
      // With the API, a 404 is about the repository, and says so in JSON.
      if (answer.status === 404 && !answer.text().includes('"errors"')) this.#host.lacksReferrers = true;
      // Registries without the API answer in many ways, some of them with a web page.
      if (!answer.ok || !answer.headers.get("content-type")?.includes("json")) return undefined;
      found.push(...parseManifest(answer.text()).manifests ?? []);
      path = nextPage(answer);
    }
    return found;
  }

  async discard(digest: string): Promise<void> {
    const action = `delete ${referenceTo(this.repository, digest)}`;
    await this.#send(`manifests/${digest}`, { action, method: "DELETE" });
  }

  async checkPush(): Promise<void> {
    const upload = await this.#startUpload();
    // A registry that will not cancel the empty upload lets it expire.
    const authorization = await this.#logins.get("pull,push");
    if (!authorization || !upload.href.startsWith(this.#host.base)) return;
    const request = { method: "DELETE", headers: { authorization }, signal: this.signal };
    await this.#host.send(upload, request).catch(() => {});
  }
}
