import { type Arch, parseArch } from "../core/arch.ts";
import { CacheEntry, Memo } from "../core/cache.ts";
import type { Privilege } from "../core/child.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { Unreachable } from "../core/http.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import type { Registry } from "../project/registry.ts";
import { referenceTo, type Repository, Skopeo } from "../tools/skopeo.ts";
import { type Access, LARGEST_DOCUMENT, Refused } from "./access.ts";
import { loginAdvice, storedLogin, withCredentials } from "./credentials.ts";
import { HttpsAccess } from "./https_access.ts";
import { type Descriptor, digestOf, hexOf, type Manifest } from "./manifests.ts";
import { type ImageConfig, parseConfig } from "./schemas.ts";
import { SkopeoAccess } from "./skopeo_access.ts";

/** An image that a registry holds. */
export interface PublishedImage {
  readonly client: RegistryClient;
  readonly manifest: Manifest;
  readonly config: ImageConfig;
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  /** The list that it was found in, if the tag holds one. */
  readonly list?: Manifest;
}

/** The digests of an image's layers, uncompressed. */
export function layersOf({ config }: PublishedImage): readonly string[] {
  return config.rootfs?.diff_ids ?? [];
}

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
  readonly #https: HttpsAccess;
  readonly #fallback: SkopeoAccess;
  readonly #configs = new Memo<Promise<ImageConfig>>();
  #usesSkopeo = false;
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
      if (!this.#usesSkopeo) return await this.#https.connect().then(() => (isConnected = true, work(this.#https)));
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

  /** Throws `Refused`, with the way out, unless the login may write here. */
  checkPush(): Promise<void> {
    return this.#pushCheck ??= this.use((access) => access.checkPush()).catch((error: unknown) => {
      throw error instanceof Refused ? this.explain(error) : error;
    });
  }

  /** Adds to a refusal what the user can do about it. */
  explain({ message, details }: Failure): Refused {
    return new Refused(message, { details: [...details, loginAdvice(this.repository, this.options.own)] });
  }

  /** The manifest or list under a tag or digest; undefined when there is none. */
  async manifest(at: string): Promise<Manifest | undefined> {
    const manifest = await this.use((access) => access.manifest(at)).catch(async (error: unknown) => {
      if (!(error instanceof Refused)) throw error;
      // Docker Hub and Quay refuse to show a repository that does not exist. Whoever may create it could read it.
      if (await this.checkPush().then(() => true, () => false)) return undefined;
      this.options.session.signal.throwIfAborted();
      throw this.explain(error);
    });
    if (!manifest || !at.startsWith("sha256:") || manifest.digest === at) return manifest;
    throw new Failure(`the registry answered with other content than ${referenceTo(this.repository, at)}`);
  }

  /** The text of a manifest's config or of a small layer, checked against its digest. */
  async blob(blob: Descriptor, owner: Pick<Manifest, "digest" | "config">): Promise<string> {
    const reference = referenceTo(this.repository, `sha256:${hexOf(blob.digest)}`);
    if (blob.size > LARGEST_DOCUMENT) throw new Failure(`${reference} is larger than the limit of 64 MiB`);
    const text = await this.use((access) => access.blob(blob, owner));
    if (digestOf(text) !== blob.digest) {
      throw new Failure(`the registry answered with other content than ${reference}`);
    }
    return text;
  }

  /** The config of an image. */
  config(manifest: Manifest): Promise<ImageConfig> {
    const { config } = manifest;
    if (!config) return Promise.reject(new Failure(`${referenceTo(this.repository, manifest.digest)} is not an image`));
    return this.#configs.get(
      config.digest,
      () =>
        new CacheEntry<ImageConfig>("image-configs-2", config.digest).readOr(async () =>
          parseConfig(await this.blob(config, manifest))
        ),
    );
  }

  /** The image of one architecture under a tag or digest, be it the tag's own or an entry of its list. */
  async image(at: string, arch: Arch): Promise<PublishedImage | undefined> {
    const top = await this.manifest(at);
    return top && await this.imageIn(top, arch);
  }

  /** The same for a manifest that has been read. Of a list with several systems, FreeBSD's image counts. */
  async imageIn(top: Manifest, arch: Arch): Promise<PublishedImage | undefined> {
    const entries = top.manifests?.filter(({ platform }) => parseArch(platform?.architecture ?? "") === arch);
    const entry = entries?.find(({ platform }) => platform?.os === "freebsd") ?? entries?.[0];
    const manifest = entries ? entry && await this.manifest(entry.digest) : top;
    if (!manifest) return undefined;
    const config = await this.config(manifest);
    // The config decides, not the tag's name: older tools put images under the wrong suffix.
    if (parseArch(config.architecture) !== arch) return undefined;
    return {
      client: this,
      manifest,
      config,
      labels: config.config?.Labels ?? {},
      annotations: manifest.annotations ?? {},
      list: entries && top,
    };
  }
}
