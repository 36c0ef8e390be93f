import { resolve } from "node:path";
import { excerpt } from "../../core/text.ts";
import type { Service } from "../../project/schema/compose.ts";
import { isHostPath, type Volume } from "../../project/volumes.ts";
import { composeVolumes, declaredVolumes, lastingVolumes } from "../../runtime/volumes.ts";
import { Installation } from "../installation.ts";
import type { Listener } from "../../runtime/probes/sockets.ts";
import type { Repeated } from "../repeat.ts";
import { exposedPorts } from "../../runtime/spec.ts";
import type { Trial } from "../trial.ts";
import { limitsOf, portWarnings, volumeWarnings } from "./service.ts";

/** An app that came up at once need not get all of `cit.wait` to fail. */
const LEAST_WAIT_S = 20;

/** What the earlier tests have seen of an app. */
export interface Observed {
  readonly listeners?: readonly Listener[];
  /** The files that it has written in its volumes. */
  readonly written: readonly string[];
  /** How long it took to come up. */
  readonly upMs: number;
}

/** A service's volumes as new, named ones. Users give a folder of their host to the user that they name. */
function volumesLike({ volumes = [], user }: Service, { subject, spec }: Pick<Trial, "subject" | "spec">): Volume[] {
  const isOfHost = (folder: string): boolean =>
    volumes.some(({ source = "", target }) => isHostPath(source) && resolve(target) === folder);
  return lastingVolumes(spec, composeVolumes(subject))
    .map((volume) =>
      user && isOfHost(volume.target) && !spec.volumes.some(({ target }) => target === volume.target)
        ? { ...volume, options: "U" }
        : volume
    );
}

async function limitWarnings(
  service: Service,
  { subject, spec, upMs }: Pick<Trial, "subject" | "spec"> & Observed,
): Promise<string[]> {
  const limits = limitsOf(service);
  if (!limits) return [];
  const wait = Math.min(spec.wait, Math.max(LEAST_WAIT_S, Math.ceil(3 * upMs / 1000)));
  const limited = {
    ...spec,
    limits,
    wait,
    seed: [],
    settle: Math.min(spec.settle, 2),
    volumes: volumesLike(service, { subject, spec }),
  };
  await using installation = new Installation({ ...subject, isQuiet: true }, limited);
  const failed = await installation.bringUp();
  if (!failed) return [];
  const said = installation.trial.evidence.log?.at(-1);
  const names = (["user", "read_only", "cap_drop", "tmpfs"] as const).filter((name) => service[name]);
  return [
    `it does not come up with the ${names.join(", ")} of compose.yaml: ${failed.message}${
      said ? `; its last line is ${excerpt(said)}` : ""
    }`,
  ];
}

/** Holds an app to what its README tells users to run. It only warns, since nobody has asked for these rules. */
export async function testAsDocumented(
  service: Service,
  seen: Pick<Trial, "subject" | "spec"> & Observed,
): Promise<Repeated> {
  const { subject: { image }, listeners, written } = seen;
  const warnings = [
    ...await limitWarnings(service, seen),
    ...listeners ? portWarnings(service, { exposed: exposedPorts(image), listeners }) : [],
    ...volumeWarnings(service, { declared: declaredVolumes([image]), written }),
  ];
  return { verdict: "pass", warnings: warnings.map((warning) => `is not as documented: ${warning}`) };
}
