import { join } from "node:path";
import { type Finished, ToolFailure } from "../core/process.ts";
import type { Workspace } from "../core/workspace.ts";
import { referenceTo, type Repository, type Skopeo } from "../tools/skopeo.ts";
import { type Access, policyAdvice, Refused, type Storing } from "./access.ts";
import { type Manifest, parseManifest } from "./manifests.ts";
import type { Descriptor } from "./schemas.ts";

const NOT_THERE =
  /manifest unknown|name unknown|name not known|was not found|404 \(Not Found\)|StatusCode: 404|(repository|artifact) \S+ not found/i;
const REFUSAL =
  /unauthorized|authentication required|denied|invalid username|insufficient_scope|\b40[13]\b \(?(Unauthorized|Forbidden)|StatusCode: 40[13]/i;

/** Whether podman or skopeo has failed because the registry refused the login. */
export function isRefusal({ code, tail }: Finished): boolean {
  return code !== 0 && REFUSAL.test(tail.join("\n"));
}

function outputOf(action: string, finished: Finished): string {
  if (finished.code === 0) return finished.stdout;
  const failure = new ToolFailure(action, finished, policyAdvice(finished.tail.join()));
  throw isRefusal(finished) ? new Refused(failure.message, failure) : failure;
}

/** Reaches a registry through skopeo, which knows insecure registries, client certificates and credential helpers. */
export class SkopeoAccess implements Access {
  constructor(
    private readonly repository: Repository,
    private readonly skopeo: Skopeo,
    private readonly workspace: Workspace,
  ) {}

  async manifest(at: string): Promise<Manifest | undefined> {
    const finished = await this.skopeo.inspect(this.repository, { at, config: false });
    if (finished.code !== 0 && NOT_THERE.test(finished.tail.join("\n"))) return undefined;
    return parseManifest(outputOf(`read ${referenceTo(this.repository, at)}`, finished));
  }

  digest(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async tags(): Promise<string[]> {
    const finished = await this.skopeo.listTags(this.repository);
    if (finished.code !== 0 && NOT_THERE.test(finished.tail.join("\n"))) return [];
    const text = outputOf(`list the tags of ${this.repository.name}`, finished);
    return (JSON.parse(text) as { Tags: string[] | null }).Tags ?? [];
  }

  async blob({ digest }: Descriptor, owner: Pick<Manifest, "digest" | "config">): Promise<string> {
    const action = `read ${referenceTo(this.repository, digest)}`;
    if (digest === owner.config?.digest) {
      return outputOf(action, await this.skopeo.inspect(this.repository, { at: owner.digest, config: true }));
    }
    const dir = this.workspace.folder("blobs");
    await this.saveLayers(owner, dir);
    return Deno.readTextFileSync(join(dir, digest.replace("sha256:", "")));
  }

  async saveLayers({ digest }: Pick<Manifest, "digest">, dir: string): Promise<void> {
    const finished = await this.skopeo.fetch(this.repository, { digest, dir });
    outputOf(`read ${referenceTo(this.repository, digest)}`, finished);
  }

  async put(manifest: Manifest, { holder = this.repository, ...storing }: Storing): Promise<void> {
    // Copies of a whole list rewrite its images' manifests, and fail when several run at once.
    const finished = storing.blobs || manifest.manifests
      ? await this.skopeo.store(this.repository, { ...storing, manifest: manifest.text })
      : await this.skopeo.copy({ ...storing, from: holder, to: this.repository, digest: manifest.digest });
    outputOf(`write ${referenceTo(this.repository, storing.at)}`, finished);
  }

  /** Nothing that skopeo has stored is listed anywhere but in an index, from which the caller removes it. */
  async discard(): Promise<void> {}

  referrers(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  /** skopeo cannot ask without writing, so it uploads two bytes that nothing refers to. */
  async checkPush(): Promise<void> {
    const finished = await this.skopeo.tryUpload(this.repository);
    if (isRefusal(finished)) outputOf(`push to ${this.repository.name}`, finished);
  }
}
