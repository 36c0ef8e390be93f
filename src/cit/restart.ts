import { resolve } from "node:path";
import { strayData } from "./data/files.ts";
import { composeVolumes, declaredVolumes } from "./data/volumes.ts";
import { failedAgain, type Repeated, type RepeatGates } from "./repeat.ts";
import { firstFailure } from "./run_gates.ts";
import type { Trial } from "./trial.ts";

const SHOWN_PATHS = 3;

/** Stops the app as a user would, starts the same container again, and repeats the gates. */
export async function testRestart(trial: Trial, repeatGates: RepeatGates): Promise<Repeated> {
  const { subject, spec } = trial;
  if (spec.compose || spec.mode === "command") {
    return { verdict: "skip", message: "a stack or a command has no restart test" };
  }
  const { trouble, addedPaths } = await trial.stopCleanly();
  const volumes = [
    ...declaredVolumes([subject.image]),
    ...composeVolumes(subject),
    ...spec.volumes.map(({ target }) => resolve(target)),
  ];
  const stray = strayData(await addedPaths(), volumes);
  const failed = firstFailure(await repeatGates(trial));
  if (failed) return failedAgain(failed, { when: "after a restart", evidence: trial.evidence });
  const warnings = [
    ...trouble ? [trouble] : [],
    ...stray.length > 0
      ? [`writes data outside its volumes, where a new image loses it: ${stray.slice(0, SHOWN_PATHS).join(", ")}`]
      : [],
  ];
  return { verdict: "pass", warnings };
}
