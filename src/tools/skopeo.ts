import { join } from "node:path";
import type { Privilege } from "../core/child.ts";
import { Failure } from "../core/errors.ts";
import { remove } from "../core/files.ts";
import { type Finished, run, type RunOptions, stdoutOf, ToolFailure } from "../core/process.ts";
import type { Session } from "../core/session.ts";
import { env } from "../core/system.ts";
import { isDigest } from "../core/text.ts";
import { withRetries } from "./retries.ts";
import { watchTransfer } from "./transfer.ts";

const QUERY_TIMEOUT_MS = 300_000;
const COPY = ["copy", "--quiet", "--preserve-digests"];
const EMPTY_JSON = "sha256:44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a";

/** A repository in a registry, and the file with its credentials. Without one, the user's own login applies. */
export interface Repository {
  readonly name: string;
  readonly authFile?: string;
  /** The same credentials as the file holds, where dbuild knows them. */
  readonly basicAuth?: string;
}

/** How to sign. */
export interface Signing {
  readonly gpgKey?: string;
  /** The text of the private key. */
  readonly sigstoreKey?: string;
  readonly passphrase?: string;
}

/** A write that may have become wrong while it waited for its next try. */
export interface Retried {
  /** Called before each further try, and stops it by throwing. */
  beforeRetry?(): Promise<void>;
}

type Command = Retried & { args: readonly string[]; policy?: string; timeoutMs?: number };

/** The content of blobs, by digest. */
export type Blobs = ReadonlyMap<string, string>;

/** Names a tag or a digest in a repository. */
export function referenceTo({ name }: Repository, tagOrDigest: string): string {
  return `${name}${isDigest(tagOrDigest) ? "@" : ":"}${tagOrDigest}`;
}

function flag(name: string, value: string | undefined): string[] {
  return value ? [`--${name}=${value}`] : [];
}

/** The arguments that name an image in a registry, with the login for its side of a copy. */
function image(side: "src" | "dest", repository: Repository, at: string): string[] {
  return [...flag(`${side}-authfile`, repository.authFile), `docker://${referenceTo(repository, at)}`];
}

/** Reads and copies within and between registries. Transient failures are retried, and any exit code is a result. */
export class Skopeo {
  constructor(private readonly session: Session, private readonly privilege: Privilege) {}

  get #runOptions(): RunOptions & { signal: AbortSignal } {
    return { signal: this.session.signal, privilege: this.privilege, env: { GNUPGHOME: env("GNUPGHOME") } };
  }

  /** Without a timeout, it may take any time as long as it moves data. */
  #run(action: string, { args, policy, beforeRetry, timeoutMs }: Command): Promise<Finished> {
    const options = { ...this.#runOptions, interruptible: true, timeoutMs };
    const transfer = { action, signal: options.signal };
    // The trust policy is for consumers. We copy by digest, and must read our images before they are signed.
    const argv = ["skopeo", policy ? `--policy=${policy}` : "--insecure-policy", ...args];
    let tries = 0;
    return withRetries(async () => {
      if (tries++ > 0) await beforeRetry?.();
      if (timeoutMs) return await run(argv, options);
      return await watchTransfer((watched) => run(argv, { ...options, ...watched }), transfer);
    }, transfer);
  }

  /** Prints the manifest under a tag or digest, or the image's config. */
  inspect(repository: Repository, { at, config }: { at: string; config: boolean }): Promise<Finished> {
    const reference = referenceTo(repository, at);
    const flags = ["--raw", ...config ? ["--config"] : [], ...flag("authfile", repository.authFile)];
    const args = ["inspect", ...flags, `docker://${reference}`];
    return this.#run(`read ${reference}`, { args, timeoutMs: QUERY_TIMEOUT_MS });
  }

  /** Prints a repository's tags as JSON. */
  listTags({ name, authFile }: Repository): Promise<Finished> {
    const args = ["list-tags", ...flag("authfile", authFile), `docker://${name}`];
    return this.#run(`list the tags of ${name}`, { args, timeoutMs: QUERY_TIMEOUT_MS });
  }

  /**
   * Whether a GPG key has signed an image for a tag. skopeo checks a policy only when it copies, so it is given a
   * destination that cannot hold signatures: it then stops after the check, and before the first layer.
   */
  async isSignedBy(
    repository: Repository,
    { digest, tag, keyFile }: { digest: string; tag: string; keyFile: string },
  ): Promise<boolean> {
    const { workspace } = this.session;
    const dockerReference = referenceTo(repository, tag);
    const signedIdentity = { type: "exactReference", dockerReference };
    const rule = { type: "signedBy", keyType: "GPGKeys", keyPath: keyFile, signedIdentity };
    const policy = workspace.write("policy", JSON.stringify({ default: [rule] }));
    const args = ["copy", "--quiet", ...image("src", repository, digest), `oci:${workspace.folder("check")}`];
    const action = `check the signature of ${dockerReference}`;
    const finished = await this.#run(action, { args, policy, timeoutMs: QUERY_TIMEOUT_MS });
    const said = finished.tail.join("\n");
    if (/Can ?not copy signatures/i.test(said)) return true;
    if (/Source image rejected: .*(signature|key)/i.test(said) && !/(reading|downloading) signature/i.test(said)) {
      return false;
    }
    throw new ToolFailure(action, finished);
  }

  /** Writes the public half of a GPG key into a file, and returns its path. */
  async exportGpgKey(key: string): Promise<string> {
    const finished = await run(["gpg", "--batch", "--armor", "--export", "--", key], this.#runOptions);
    const text = stdoutOf("read the GPG key", finished);
    if (!text) throw new Failure(`gpg has no key ${key}`);
    return this.session.workspace.write("key", text);
  }

  /** Downloads an image or artifact into a folder, with each blob under its hash. */
  fetch(from: Repository, { digest, dir }: { digest: string; dir: string }): Promise<Finished> {
    const args = [...COPY, "--remove-signatures", ...image("src", from, digest), `dir:${dir}`];
    return this.#run(`read ${referenceTo(from, digest)}`, { args });
  }

  /** Copies an image or a whole list, unchanged and unsigned. Only layers that the destination lacks are moved. */
  copy(
    { from, to, digest, at, beforeRetry }: { from: Repository; to: Repository; digest: string; at: string } & Retried,
  ): Promise<Finished> {
    const args = [...COPY, "--all", "--remove-signatures", ...image("src", from, digest), ...image("dest", to, at)];
    return this.#run(`write ${referenceTo(to, at)}`, { args, beforeRetry });
  }

  /** skopeo reads keys and passphrases from files, which exist only while it runs. */
  async #signWith({ gpgKey, sigstoreKey, passphrase }: Signing, action: string, command: Command): Promise<Finished> {
    using files = new DisposableStack();
    const file = (text: string | undefined): string | undefined =>
      text && files.adopt(this.session.workspace.write("signing", text), (path) => remove(path));
    const copy = [
      ...sigstoreKey ? [`--registries.d=${this.#sigstoreConfig()}`] : [],
      ...["copy", "--quiet", "--all", ...flag("sign-by", gpgKey)],
      ...flag("sign-by-sigstore-private-key", file(sigstoreKey)),
      ...flag("sign-passphrase-file", passphrase === undefined ? undefined : file(`${passphrase}\n`)),
    ];
    return await this.#run(action, { ...command, args: [...copy, ...command.args] });
  }

  /** Adds a signature to an image, or to a list and its images, that holds for a tag which need not exist yet. */
  sign(
    repository: Repository,
    { digest, tag, signing }: { digest: string; tag: string; signing: Signing },
  ): Promise<Finished> {
    const identity = referenceTo(repository, tag);
    const inPlace = [...image("src", repository, digest), ...image("dest", repository, digest)];
    const args = ["--preserve-digests", `--sign-identity=${identity}`, ...inPlace];
    return this.#signWith(signing, `sign ${identity}`, { args });
  }

  /** skopeo stores sigstore signatures only where its configuration says that it may. */
  #sigstoreConfig(): string {
    const dir = this.session.workspace.folder("registries");
    Deno.writeTextFileSync(join(dir, "default.yaml"), "default-docker: {use-sigstore-attachments: true}\n");
    return dir;
  }

  #folderWith(manifest: string, blobs: Blobs = new Map()): string {
    const dir = this.session.workspace.folder("manifest");
    Deno.writeTextFileSync(join(dir, "version"), "Directory Transport Version: 1.1\n");
    Deno.writeTextFileSync(join(dir, "manifest.json"), manifest);
    for (const [digest, text] of blobs) Deno.writeTextFileSync(join(dir, digest.replace("sha256:", "")), text);
    return `dir:${dir}`;
  }

  /** Stores an artifact with its blobs, or a list whose images the repository holds. */
  store(
    to: Repository,
    { at, manifest, blobs, beforeRetry }: { at: string; manifest: string; blobs?: Blobs } & Retried,
  ): Promise<Finished> {
    const args = [...COPY, "--multi-arch=index-only", this.#folderWith(manifest, blobs), ...image("dest", to, at)];
    return this.#run(`write ${referenceTo(to, at)}`, { args, beforeRetry, timeoutMs: QUERY_TIMEOUT_MS });
  }

  /** Starts to upload an image, whose config is missing, so that it never gets as far as a manifest. */
  tryUpload(to: Repository): Promise<Finished> {
    const layers = [{ mediaType: "application/vnd.oci.image.layer.v1.tar", digest: EMPTY_JSON, size: 2 }];
    const config = { mediaType: "application/vnd.oci.empty.v1+json", digest: `sha256:${"0".repeat(64)}`, size: 2 };
    const manifest = { schemaVersion: 2, mediaType: "application/vnd.oci.image.manifest.v1+json", config, layers };
    const folder = this.#folderWith(JSON.stringify(manifest), new Map([[EMPTY_JSON, "{}"]]));
    const args = [...COPY, folder, ...image("dest", to, "never-written")];
    return this.#run(`push to ${to.name}`, { args, timeoutMs: QUERY_TIMEOUT_MS });
  }

  /** Signs an empty list on disk, to learn that the key and the passphrase work before anything is built or sent. */
  async trySigning(signing: Signing): Promise<void> {
    const empty = { schemaVersion: 2, mediaType: "application/vnd.oci.image.index.v1+json", manifests: [] };
    const folder = (): string => this.#folderWith(JSON.stringify(empty));
    const args = ["--sign-identity=localhost/round:round", folder(), folder()];
    const finished = await this.#signWith(signing, "sign", { args, timeoutMs: QUERY_TIMEOUT_MS });
    stdoutOf("sign with the given key", finished);
  }
}
