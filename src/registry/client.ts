import { CacheEntry, Memo } from "../core/cache.ts";
import type { Privilege } from "../core/child.ts";
import { asFailure, Failure, ignoreFailure, messageOf } from "../core/errors.ts";
import { Unreachable } from "../core/http.ts";
import { log, verbosity } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import { isDigest } from "../core/text.ts";
import type { Registry } from "../project/registry.ts";
import { type Blobs, referenceTo, type Repository, Skopeo } from "../tools/skopeo.ts";
import { type Access, isImmutable, LARGEST_DOCUMENT, Refused, type Storing } from "./access.ts";
import { loginAdvice, storedLogin, withCredentials } from "./credentials.ts";
import { HttpsAccess } from "./https_access.ts";
import { cachedManifest, cacheManifest, digestOf, hexOf, type Manifest } from "./manifests.ts";
import { type Descriptor, type ImageConfig, Malformed, parseConfig } from "./schemas.ts";
import { SkopeoAccess } from "./skopeo_access.ts";

/** What a client needs besides its repository. */
interface ClientOptions {
  readonly session: Session;
  /** The project's registry, whose password is in the environment. */
  readonly own: Registry;
  /** What skopeo needs to use the same logins as podman. */
  readonly privilege?: Privilege;
}

/** One repository. It is reached over HTTPS where that works, and otherwise through skopeo. */
export class RegistryClient {
  readonly repository: Repository;
  readonly skopeo: Skopeo;
  /** A repository that may hold the same manifests, and is cheaper to fetch them from. */
  copiesAt?: RegistryClient;
  readonly #https: HttpsAccess;
  readonly #fallback: SkopeoAccess;
  readonly #configs = new Memo<Promise<ImageConfig>>();
  #usesSkopeo = false;
  #exists = false;
  #pushCheck?: Promise<void>;

  constructor(readonly name: string, private readonly options: ClientOptions) {
    const { session, own, privilege = [] } = options;
    this.repository = withCredentials(name, { own, workspace: session.workspace });
    this.skopeo = new Skopeo(session, privilege);
    const basicAuth = this.repository.basicAuth ?? (privilege.length > 0 ? undefined : storedLogin(name));
    this.#https = new HttpsAccess({ ...this.repository, basicAuth }, session.signal);
    this.#fallback = new SkopeoAccess(this.repository, this.skopeo, session.workspace);
  }

  get session(): Session {
    return this.options.session;
  }

  /** The same repository under another signal, for work that must go on after the run has been stopped. */
  withSignal(signal: AbortSignal): RegistryClient {
    return new RegistryClient(this.name, { ...this.options, session: { ...this.options.session, signal } });
  }

  /** Does something in whichever way works. */
  async use<T>(work: (access: Access) => Promise<T>): Promise<T> {
    let isConnected = false;
    try {
      if (!this.#usesSkopeo) {
        await this.#https.connect();
        isConnected = true;
        return await work(this.#https);
      }
    } catch (error) {
      // Only skopeo knows the logins of credential helpers and of root.
      const mayHelp = error instanceof Refused
        ? !this.repository.basicAuth
        : error instanceof Unreachable && !isConnected;
      if (!mayHelp || !which("skopeo")) throw error;
      log.debug(`leaving ${this.name} to skopeo: ${messageOf(error)}`);
      this.#usesSkopeo = true;
    }
    return await work(this.#fallback);
  }

  #explained<T>(request: Promise<T>): Promise<T> {
    return request.catch((error: unknown) => Promise.reject(error instanceof Refused ? this.explain(error) : error));
  }

  /** Throws `Refused`, with the way out, unless the login may write here. */
  checkPush(): Promise<void> {
    return this.#pushCheck ??= this.#explained(this.use((access) => access.checkPush()));
  }

  /** Adds to a refusal what the user can do about it. A tool's own words only repeat the refusal, so they need `-v`. */
  explain({ message, details }: Failure): Refused {
    const advice = loginAdvice(this.repository, this.options.own);
    if (details.length === 0 || verbosity() === "verbose") {
      return new Refused(message, { details: [...details, advice] });
    }
    if (details.includes(advice)) return new Refused(message, { details });
    const action = message.replace(/( \(exit code \d+\))?:$/, "");
    return new Refused(`${action}: authentication required`, { details: [advice] });
  }

  #checkContent(digest: string, wanted: string): void {
    if (digest === wanted) return;
    throw new Failure(`the registry answered with other content than ${referenceTo(this.repository, wanted)}`);
  }

  /** Asks for the digest first, and fetches only a manifest that the cache lacks. */
  async #read(at: string, access: Access): Promise<Manifest | undefined> {
    const mustFetch = isDigest(at) && !cachedManifest(at);
    const digest = mustFetch ? at : await access.digest(at);
    if (digest === null) return undefined;
    const copy = digest && !mustFetch &&
      (cachedManifest(digest) ?? await this.copiesAt?.manifest(digest).catch(ignoreFailure));
    const manifest = copy || await access.manifest(digest ?? at);
    if (!manifest) return undefined;
    const wanted = isDigest(at) ? at : digest;
    if (wanted) this.#checkContent(manifest.digest, wanted);
    this.#exists = true;
    cacheManifest(manifest);
    return manifest;
  }

  /** Whether a refused tag is only missing. Docker Hub and Quay refuse to show a repository that does not exist. */
  async #lacks(tag: string): Promise<boolean> {
    const tags = await this.tags().catch(asFailure);
    if (!(tags instanceof Failure)) return !tags.includes(tag);
    // Whoever may create the repository could read it, if it were there.
    return tags instanceof Refused && !this.#exists && !(await this.checkPush().catch(asFailure));
  }

  /** The manifest or list under a tag or digest; undefined when there is none. It always asks the registry. */
  manifest(at: string): Promise<Manifest | undefined> {
    return this.use((access) => this.#read(at, access)).catch(async (error: unknown) => {
      if (!(error instanceof Refused)) throw error;
      if (!isDigest(at) && await this.#lacks(at)) return undefined;
      throw this.explain(error);
    });
  }

  /** All of the repository's tags. */
  tags(): Promise<readonly string[]> {
    return this.#explained(this.use((access) => access.tags()));
  }

  /** Whether the repository has the manifest of a digest. */
  async holds(digest: string): Promise<boolean> {
    const said = await this.use((access) => access.digest(digest));
    return said === undefined ? await this.manifest(digest) !== undefined : said !== null;
  }

  /** The text of a manifest's config or of a small layer, checked against its digest. */
  async blob(blob: Descriptor, owner: Pick<Manifest, "digest" | "config">): Promise<string> {
    const reference = referenceTo(this.repository, `sha256:${hexOf(blob.digest)}`);
    if (blob.size > LARGEST_DOCUMENT) throw new Failure(`${reference} is larger than the limit of 64 MiB`);
    const text = await this.use((access) => access.blob(blob, owner));
    this.#checkContent(digestOf(text), blob.digest);
    return text;
  }

  /** The config of an image. */
  async config(manifest: Manifest): Promise<ImageConfig> {
    const { config } = manifest;
    if (!config) throw new Malformed(`${referenceTo(this.repository, manifest.digest)} is not an image`);
    const read = async (): Promise<ImageConfig> => parseConfig(await this.blob(config, manifest));
    const { digest } = config;
    return await this.#configs.get(digest, () => new CacheEntry<ImageConfig>("image-configs-2", digest).readOr(read));
  }

  /** Stores a manifest under its digest, and checks that it is there. `what` is its name in messages. */
  async store(manifest: Manifest, { what, blobs }: { what: string; blobs?: Blobs }): Promise<void> {
    await this.use((access) => access.put(manifest, { at: manifest.digest, blobs }));
    if (await this.holds(manifest.digest)) return;
    throw new Failure(`${this.name} does not hold ${what}, although it accepted it`);
  }

  /** Points a tag at a manifest. Harbor and Quay refuse that for an immutable tag even if it holds the manifest already. */
  async tag(manifest: Manifest, to: Storing): Promise<void> {
    await this.use((access) => access.put(manifest, to)).catch(async (error: unknown) => {
      if (!isImmutable(error) || (await this.manifest(to.at))?.digest !== manifest.digest) throw error;
    });
  }
}
