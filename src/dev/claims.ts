// Who may use a variant's volumes. A run has no container while it builds or restarts, so it also holds locks.

import { Failure } from "../core/errors.ts";
import { openLock } from "../core/locks.ts";
import { Container } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { findResources, removeResources, type Resource } from "../tools/podman/leftovers.ts";
import { containerKind } from "./names.ts";

/** A variant's volumes: where they are, and how their names start. */
export interface Volumes {
  readonly engine: Engine;
  readonly prefix: string;
}

function tryLock(
  engine: Engine,
  { name, isExclusive }: { name: string; isExclusive: boolean },
): Disposable | undefined {
  const lock = openLock(engine.session.workspace, name);
  if (lock.tryLockSync(isExclusive)) return lock;
  lock.close();
}

/** Keeps every run from some volumes, so that they can be removed. Undefined if one uses them. */
export function claimUnused({ engine, prefix }: Volumes, resources: readonly Resource[]): Disposable | undefined {
  // The locks of another user's run are not ours.
  const isMounted = resources.some(({ kind, name }) => kind === "container" && name.includes(containerKind(prefix)));
  return isMounted ? undefined : tryLock(engine, { name: `${prefix}volumes`, isExclusive: true });
}

/** Removes a variant's volumes, unless another run uses them. */
export async function removeVolumes(volumes: Volumes): Promise<void> {
  const { engine, prefix } = volumes;
  const resources = await findResources(engine, "dbuild-");
  using claim = claimUnused(volumes, resources);
  if (!claim) throw new Failure("another dbuild run uses the volumes; stop it before --fresh");
  await removeResources(engine, resources.filter(({ kind, name }) => kind === "volume" && name.startsWith(prefix)));
}

/** The container in which another run has started the app on these volumes. */
export async function runningApp({ engine, prefix }: Volumes): Promise<Container | undefined> {
  const app = (await findResources(engine, "dbuild-"))
    .find(({ kind, name }) => kind === "container" && name.includes(containerKind(prefix, "app")));
  return app && new Container(engine, app.name);
}

/** Keeps the volumes from being removed. Any number of commands can share them with one app. */
export function claimVolumes({ engine, prefix }: Volumes, { isForApp }: { isForApp: boolean }): Disposable {
  using claims = new DisposableStack();
  if (isForApp && !claims.use(tryLock(engine, { name: `${prefix}app`, isExclusive: true }))) {
    throw new Failure("another dbuild run is about to start this variant; stop it, or wait and use dbuild run --shell");
  }
  if (!claims.use(tryLock(engine, { name: `${prefix}volumes`, isExclusive: false }))) {
    throw new Failure("another dbuild is removing this variant's volumes; try again when it has finished");
  }
  return claims.move();
}
