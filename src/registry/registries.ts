import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import type { Privilege } from "../core/child.ts";
import type { Session } from "../core/session.ts";
import { isDigest } from "../core/text.ts";
import type { RemoteName } from "../project/names.ts";
import type { Registry } from "../project/registry.ts";
import { RegistryClient } from "./client.ts";
import { hostOf } from "./credentials.ts";
import { type PublishedImage, Snapshot } from "./snapshot.ts";

/** The registries as one run sees them. Each client is made once. */
export class Registries {
  readonly #clients = new Memo<RegistryClient>();
  readonly #snapshots = new WeakMap<RegistryClient, Snapshot>();

  /** `privilege` is what skopeo needs to use the same logins as podman. */
  constructor(readonly session: Session, readonly privilege: Privilege = []) {}

  /** The same registries, of which nothing has been read yet. */
  anew(): Registries {
    return new Registries(this.session, this.privilege);
  }

  /** `own` is the registry of the project that asks, which decides where its password may go. */
  client(repository: string, own: Registry): RegistryClient {
    const { session, privilege } = this;
    const key = `${repository} ${hostOf(own.prefix)}`;
    return this.#clients.get(key, () => new RegistryClient(repository, { session, privilege, own }));
  }

  /** A repository as this run first saw it. Its decisions and reports share this, and its writes do not rely on it. */
  snapshot(repository: string, own: Registry): Snapshot {
    const client = this.client(repository, own);
    return this.#snapshots.getOrInsertComputed(client, () => new Snapshot(client));
  }
}

/**
 * The image that a parent's name stands for. While a list in the project's own registry waits for another architecture,
 * that is the newer image under the architecture's own tag.
 */
export async function parentImage(
  snapshot: Snapshot,
  { name: { repository, at }, arch, own }: { name: RemoteName; arch: Arch; own: Registry },
): Promise<PublishedImage | undefined> {
  const named = await snapshot.image(at, arch);
  if (!named?.isListed || isDigest(at) || hostOf(repository) !== hostOf(own.prefix)) return named;
  const ahead = await snapshot.image(`${at}-${arch}`, arch);
  return ahead && Date.parse(ahead.config.created ?? "") > Date.parse(named.config.created ?? "") ? ahead : named;
}
