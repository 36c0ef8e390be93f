import { type Arch, ociArch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { type Finished, ToolFailure } from "../core/process.ts";
import { env } from "../core/system.ts";
import { isDigest } from "../core/text.ts";
import type { Parent } from "../project/containerfile.ts";
import { remoteName } from "../project/names.ts";
import type { Registry } from "../project/registry.ts";
import { adviceFor } from "../tools/podman/advice.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { type Image, inspectImage, pullImage } from "../tools/podman/images.ts";
import { withCredentials } from "./credentials.ts";
import { isRefusal } from "./skopeo_access.ts";

/** When to ask the registry for a parent image. */
export type PullPolicy = "always" | "newer" | "missing" | "never";

/** Where images are pulled to. */
export interface Pull {
  readonly engine: Engine;
  readonly arch: Arch;
  /** Whether a stored copy will do if an image cannot be pulled. By default it does, unless the policy is `always`. */
  mayUseStored?(reference: string, stored: Image): boolean;
}

/** A pull that failed, and the copy that the store has. */
interface Miss {
  readonly finished: Finished;
  readonly stored?: Image;
}

/** Pulls parent images ahead of the builds, each with the credentials of its own registry, and once on each host. */
export class ParentPuller {
  /** Shared by the projects of a run. */
  static readonly #pulls = new Memo<Promise<Miss | undefined>>();

  constructor(readonly policy: PullPolicy, readonly own: Registry) {}

  /** Brings images for an architecture up to date in an engine's store. Returns the names that stay at a stored copy. */
  async pull(
    parents: readonly Pick<Parent, "reference" | "platform">[],
    { engine, arch, mayUseStored }: Pull,
  ): Promise<string[]> {
    if (this.policy === "never") return [];
    const own = arch === engine.arch ? undefined : `${engine.os}/${ociArch(arch)}`;
    const missed = await allFinished(parents.map(async ({ reference, platform = own }) => {
      const key = [engine.session.workspace.id, engine.name, reference, platform, this.policy, this.own.prefix].join();
      const miss = await ParentPuller.#pulls.get(key, () => this.#pullOne(engine, reference, platform));
      if (!miss) return [];
      const { finished, stored } = miss;
      if (!stored || this.policy === "always" || mayUseStored?.(reference, stored) === false) {
        throw new ToolFailure(`pull ${reference}`, finished, adviceFor(finished.tail));
      }
      log.warn({
        message: `cannot pull ${reference}, so the build uses the stored copy, which may be out of date`,
        details: finished.tail.slice(-1),
      });
      return [reference];
    }));
    return missed.flat();
  }

  async #pullOne(engine: Engine, reference: string, platform?: string): Promise<Miss | undefined> {
    const name = remoteName(reference);
    if (!name) return;
    const { workspace } = engine.session;
    const stored = await inspectImage(engine, reference);
    const fits = stored && (!platform || platform.split("/")[1] === stored.architecture);
    // A short name may stand for an image that was built here.
    const short = (text: string): string => text.replace(/:latest$/, "");
    const isLocal = stored?.names.map(short).includes(`localhost/${short(reference)}`);
    if (isLocal || (fits && (this.policy === "missing" || isDigest(name.at)))) return;

    log.info(`pulling ${reference}${engine.connection ? ` on ${engine.name}` : ""}`);
    const attempt = (authFile?: string): ReturnType<typeof pullImage> =>
      pullImage(engine, { reference, platform, authFile });
    const { authFile, basicAuth } = withCredentials(name.repository, { own: this.own, workspace });
    let finished = await attempt(authFile);
    // A token that cannot read this image must not hide a public one, or the user's own login.
    if (basicAuth && isRefusal(finished)) {
      const second = await attempt(env("REGISTRY_AUTH_FILE"));
      if (second.code === 0) finished = second;
    }
    return finished.code === 0 ? undefined : { finished, stored };
  }
}
