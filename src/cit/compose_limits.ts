// Starts an app as the compose service does from which its README is generated.

import { resolve } from "node:path";
import { documentedService } from "../project/project.ts";
import type { Service } from "../project/schema/compose.ts";
import { withDefaults } from "../project/variables.ts";
import { isHostPath, type Volume } from "../project/volumes.ts";
import type { Launch } from "../runtime/spec.ts";
import { composeVolumes, withFolderVolumes } from "../runtime/volumes.ts";
import { limitFlags, type Limits } from "../tools/podman/containers.ts";

/** An app that came up at once need not get all of `cit.wait` to fail. */
const LEAST_WAIT_S = 20;

/** What a service forbids or changes; undefined if that is nothing. A value that needs a variable is left out. */
export function limitsOf({ user, read_only, cap_add, cap_drop, tmpfs }: Service): Limits | undefined {
  const known = (texts: readonly string[] = []): string[] =>
    texts.map(withDefaults).filter((text) => !text.includes("$"));
  const limits = { user: known([user ?? ""])[0], read_only, cap_drop: known(cap_drop), tmpfs: known(tmpfs) };
  return limitFlags(limits).length > 0 ? { ...limits, cap_add: known(cap_add) } : undefined;
}

/** A service's volumes as new, named ones. Users give a folder of their host to the user that they name. */
function volumesLike({ volumes = [], user }: Service, { subject, spec }: Launch): Volume[] {
  const isOfHost = (folder: string): boolean =>
    volumes.some(({ source = "", target }) => isHostPath(source) && resolve(target) === folder);
  return withFolderVolumes(spec.volumes, composeVolumes(subject)).map((volume) =>
    user && isOfHost(volume.target) && !spec.volumes.some(({ target }) => target === volume.target)
      ? { ...volume, options: "U" }
      : volume
  );
}

/** A launch with the service's limits; undefined if it has none. `upMs` is what the app took to come up without them. */
export function documentedLaunch({ subject, spec }: Launch, upMs: number): Launch | undefined {
  const service = spec.compose ? undefined : documentedService(subject.project);
  const limits = service && limitsOf(service);
  if (!limits) return undefined;
  const wait = Math.min(spec.wait, Math.max(LEAST_WAIT_S, Math.ceil(3 * upMs / 1000)));
  return { subject, spec: { ...spec, limits, wait, volumes: volumesLike(service, { subject, spec }) } };
}
