import { type Arch, ociArch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import type { Parent } from "../project/containerfile.ts";
import { remoteName } from "../project/names.ts";
import type { Registry } from "../project/registry.ts";
import { type Engine, podmanOutput } from "../tools/podman/engine.ts";
import { inspectImage, pullImage } from "../tools/podman/images.ts";
import { withRetries } from "../tools/retries.ts";
import { withCredentials } from "./credentials.ts";
import { isRefusal } from "./skopeo_access.ts";

/** When to ask the registry for a parent image. */
export type PullPolicy = "always" | "newer" | "missing" | "never";

/** Pulls parent images ahead of the builds, each with the credentials of its own registry, and once on each host. */
export class ParentPuller {
  /** Shared by the projects of a run. */
  static readonly #pulls = new Memo<Promise<void>>();

  constructor(readonly policy: PullPolicy, readonly own: Registry) {}

  /** Brings images for an architecture up to date in an engine's store. */
  async pull(
    parents: readonly Pick<Parent, "reference" | "platform">[],
    { engine, arch }: { engine: Engine; arch: Arch },
  ): Promise<void> {
    if (this.policy === "never") return;
    const own = arch === engine.arch ? undefined : `${engine.os}/${ociArch(arch)}`;
    await allFinished(parents.map(({ reference, platform = own }) => {
      const key = [engine.name, reference, platform, this.policy, this.own.prefix].join(" ");
      return ParentPuller.#pulls.get(key, () => this.#pullOne(engine, { reference, platform }));
    }));
  }

  async #pullOne(engine: Engine, { reference, platform }: { reference: string; platform?: string }): Promise<void> {
    const name = remoteName(reference);
    if (!name) return;
    const { workspace, signal } = engine.session;
    const stored = await inspectImage(engine, reference);
    const fits = stored && (!platform || platform.split("/")[1] === stored.architecture);
    // A short name may stand for an image that was built here.
    const isLocal = stored?.names.some((known) =>
      known.replace(/:latest$/, "") === `localhost/${reference.replace(/:latest$/, "")}`
    );
    if (isLocal || (fits && (this.policy === "missing" || name.at.startsWith("sha256:")))) return;

    log.info(`pulling ${reference}${engine.connection ? ` on ${engine.name}` : ""}`);
    const action = `pull ${reference}`;
    const attempt = (authFile?: string): ReturnType<typeof pullImage> =>
      withRetries(() => pullImage(engine, { reference, platform, authFile }), { action, signal });
    const { authFile, basicAuth } = withCredentials(name.repository, { own: this.own, workspace });
    let finished = await attempt(authFile);
    // A token that cannot read this image must not hide a public one, or the user's own login.
    if (
      finished.code !== 0 && basicAuth &&
      isRefusal(finished)
    ) {
      const second = await attempt(env("REGISTRY_AUTH_FILE"));
      if (second.code === 0) finished = second;
    }
    if (finished.code === 0 || !stored || this.policy === "always") return void podmanOutput(action, finished);
    log.warn({
      message: `cannot ${action}, so the build uses the stored copy, which may be out of date`,
      details: finished.tail.slice(-1),
    });
  }
}
