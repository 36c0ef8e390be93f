import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import type { RemoteName } from "../project/names.ts";
import { type PublishedImage, RegistryClient, type RegistryReach } from "./client.ts";

/** The registries as one project sees them. Each client is made once, and each named image is read once. */
export class Registries {
  readonly #clients = new Memo<RegistryClient>();
  readonly #images = new Memo<Promise<PublishedImage | undefined>>();

  constructor(readonly reach: RegistryReach) {}

  client(repository: string): RegistryClient {
    return this.#clients.get(repository, () => new RegistryClient(repository, this.reach));
  }

  image({ repository, at }: RemoteName, arch: Arch): Promise<PublishedImage | undefined> {
    return this.#images.get(`${repository} ${at} ${arch}`, () => this.client(repository).image(at, arch));
  }
}
