import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import type { Privilege } from "../core/child.ts";
import type { Session } from "../core/session.ts";
import type { RemoteName } from "../project/names.ts";
import type { Registry } from "../project/registry.ts";
import { type PublishedImage, RegistryClient } from "./client.ts";
import { hostOf } from "./credentials.ts";

/** The registries as one run sees them. Each client is made once, and each named image is read once. */
export class Registries {
  readonly #clients = new Memo<RegistryClient>();
  readonly #images = new Memo<Promise<PublishedImage | undefined>>();

  /** `privilege` is what skopeo needs to use the same logins as podman. */
  constructor(readonly session: Session, readonly privilege: Privilege = []) {}

  /** `own` is the registry of the project that asks, which decides where its password may go. */
  client(repository: string, own: Registry): RegistryClient {
    const { session, privilege } = this;
    const key = `${repository} ${hostOf(own.prefix)}`;
    return this.#clients.get(key, () => new RegistryClient(repository, { session, privilege, own }));
  }

  image(
    { repository, at }: RemoteName,
    { arch, own }: { arch: Arch; own: Registry },
  ): Promise<PublishedImage | undefined> {
    const key = `${repository} ${hostOf(own.prefix)} ${at} ${arch}`;
    return this.#images.get(key, () => this.client(repository, own).image(at, arch));
  }
}
