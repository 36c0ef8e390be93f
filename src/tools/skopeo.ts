import { join } from "node:path";
import type { Privilege } from "../core/child.ts";
import { type Finished, run, stdoutOf } from "../core/process.ts";
import type { Session } from "../core/session.ts";
import { env } from "../core/system.ts";
import { withRetries } from "./registry_retry.ts";

const QUERY_TIMEOUT_MS = 300_000;
const NOT_THERE = /manifest unknown|name unknown|was not found|404 \(Not Found\)|StatusCode: 404/i;

/** A repository in a registry, and the file with its credentials. Without one, the user's own login applies. */
export interface Repository {
  readonly name: string;
  readonly authFile?: string;
  /** The same credentials as the file holds, where dbuild wrote it. */
  readonly basicAuth?: string;
}

/** How to sign. */
export interface Signing {
  readonly gpgKey?: string;
  readonly sigstoreKeyFile?: string;
  readonly passphraseFile?: string;
}

/** A manifest exactly as a registry holds it. */
export interface RawManifest {
  readonly text: string;
  readonly digest: string;
  readonly size: number;
}

/** Measures a manifest. */
export async function rawManifest(text: string): Promise<RawManifest> {
  const bytes = new TextEncoder().encode(text);
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return { text, digest: `sha256:${hash.toHex()}`, size: bytes.length };
}

/** Names a tag or a digest in a repository. */
export function referenceTo({ name }: Repository, tagOrDigest: string): string {
  return `${name}${tagOrDigest.startsWith("sha256:") ? "@" : ":"}${tagOrDigest}`;
}

function flag(name: string, value: string | undefined): string[] {
  return value ? [`--${name}=${value}`] : [];
}

function signingFlags({ gpgKey, sigstoreKeyFile, passphraseFile }: Signing = {}): string[] {
  return [
    ...flag("sign-by", gpgKey),
    ...flag("sign-by-sigstore-private-key", sigstoreKeyFile),
    ...flag("sign-passphrase-file", passphraseFile),
  ];
}

/** Reads and copies within and between registries. Passing failures are retried. */
export class Skopeo {
  constructor(private readonly session: Session, private readonly privilege: Privilege) {}

  #run(action: string, { args, timeoutMs }: { args: readonly string[]; timeoutMs?: number }): Promise<Finished> {
    const { signal } = this.session;
    const variables = { GNUPGHOME: env("GNUPGHOME") };
    const options = { signal, timeoutMs, privilege: this.privilege, env: variables, interruptible: true };
    // The trust policy is for consumers. We copy by digest, and must read our images before they are signed.
    return withRetries(() => run(["skopeo", "--insecure-policy", ...args], options), { action, signal });
  }

  async #inspect(repository: Repository, { at, what }: { at: string; what: string[] }): Promise<string | undefined> {
    const reference = referenceTo(repository, at);
    const args = ["inspect", ...what, ...flag("authfile", repository.authFile), `docker://${reference}`];
    const finished = await this.#run(`read ${reference}`, { args, timeoutMs: QUERY_TIMEOUT_MS });
    if (finished.code !== 0 && NOT_THERE.test(finished.tail.join("\n"))) return undefined;
    return stdoutOf(`read ${reference}`, finished);
  }

  /** The manifest or list under a tag or digest; undefined when there is none. */
  async manifest(repository: Repository, at: string): Promise<RawManifest | undefined> {
    const text = await this.#inspect(repository, { at, what: ["--raw"] });
    return text === undefined ? undefined : rawManifest(text);
  }

  /** The config of the image with this digest. */
  async config(repository: Repository, digest: string): Promise<string | undefined> {
    return await this.#inspect(repository, { at: digest, what: ["--config", "--raw"] });
  }

  /** Points a tag at an image or a whole list, unchanged. Only layers that the destination lacks are moved. */
  async copy(job: { from: Repository; digest: string; to: Repository; tag: string; signing?: Signing }): Promise<void> {
    const { from, to } = job;
    const action = `write ${referenceTo(to, job.tag)}`;
    const args = [
      ...["copy", "--quiet", "--all", "--preserve-digests"],
      // Signatures name their repository, so they are of no use in another.
      ...(from === to ? [] : ["--remove-signatures"]),
      ...flag("src-authfile", from.authFile),
      ...flag("dest-authfile", to.authFile),
      ...signingFlags(job.signing),
      `docker://${referenceTo(from, job.digest)}`,
      `docker://${referenceTo(to, job.tag)}`,
    ];
    stdoutOf(action, await this.#run(action, { args }));
  }

  #folderWith(manifest: string): string {
    const dir = this.session.workspace.folder("manifest");
    Deno.writeTextFileSync(join(dir, "version"), "Directory Transport Version: 1.1\n");
    Deno.writeTextFileSync(join(dir, "manifest.json"), manifest);
    return dir;
  }

  /** Stores a list under its digest alone. The images that it names must be in the repository. */
  async putList(repository: Repository, list: RawManifest): Promise<void> {
    const action = `store a list in ${repository.name}`;
    const args = [
      ...["copy", "--quiet", "--preserve-digests", "--multi-arch=index-only"],
      ...flag("dest-authfile", repository.authFile),
      `dir:${this.#folderWith(list.text)}`,
      `docker://${referenceTo(repository, list.digest)}`,
    ];
    stdoutOf(action, await this.#run(action, { args }));
  }

  /** Signs an empty list on disk, to learn that the key and the passphrase work before any tag moves. */
  async trySigning(signing: Signing): Promise<void> {
    const empty = JSON.stringify({
      schemaVersion: 2,
      mediaType: "application/vnd.oci.image.index.v1+json",
      manifests: [],
    });
    const folders = [empty, empty].map((manifest) => `dir:${this.#folderWith(manifest)}`);
    const args = [
      "copy",
      "--quiet",
      "--all",
      ...signingFlags(signing),
      "--sign-identity=localhost/trial:trial",
      ...folders,
    ];
    stdoutOf("sign with the given key", await this.#run("sign", { args, timeoutMs: QUERY_TIMEOUT_MS }));
  }
}
