import { resolve } from "node:path";
import { ignoreFailure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { isHostPath } from "../project/volumes.ts";
import { PodmanBackend } from "../runtime/podman.ts";
import { strayData } from "./data/files.ts";
import type { DataFiles } from "./data/loss.ts";
import { lossWarnings } from "./data/read.ts";
import { composeVolumes, declaredVolumes } from "../runtime/volumes.ts";
import { failedAgain, type Repeated, type RepeatGates } from "./repeat.ts";
import { restartLine } from "./rerun.ts";
import { firstFailure } from "./run_gates.ts";
import type { Trial } from "./trial.ts";

const SHOWN_PATHS = 3;

/** The folders that should outlast a container. */
function volumesOf({ subject, spec }: Trial): string[] {
  return unique([
    ...declaredVolumes([subject.image]),
    ...composeVolumes(subject),
    ...spec.volumes.map(({ target }) => resolve(target)),
  ]);
}

/** Stops the app as a user would, starts the same container again, and repeats the gates. */
export async function testRestart(trial: Trial, repeatGates: RepeatGates): Promise<Repeated & { data?: DataFiles }> {
  const { spec, backend } = trial;
  if (!(backend instanceof PodmanBackend) || spec.mode === "command") {
    return { verdict: "skip", message: "a stack or a command has no restart test" };
  }
  const seconds = Math.ceil((performance.now() - trial.startedAt) / 1000);
  const { trouble, addedPaths } = await trial.stopCleanly();
  const volumes = volumesOf(trial);
  // A folder of the host is the user's own, and may be large.
  const ours = volumes.filter((folder) =>
    !spec.volumes.some(({ source = "", target }) => isHostPath(source) && resolve(target) === folder)
  );
  const read = (): Promise<DataFiles> => backend.readData(ours);
  const [added, data] = await Promise.all([addedPaths(), read().catch(ignoreFailure)]);
  const failed = firstFailure(await repeatGates(trial));
  const lost = await lossWarnings(data, read);
  if (failed) {
    const evidence = { ...trial.evidence, rerun: restartLine(trial, seconds) };
    const details = [...failed.details ?? [], ...lost.map((loss) => `It ${loss}`)];
    return failedAgain({ ...failed, details }, { when: "after a restart", evidence });
  }
  const stray = strayData(added, volumes).slice(0, SHOWN_PATHS);
  const warnings = [
    ...trouble ? [trouble] : [],
    ...stray.length > 0 ? [`writes data outside its volumes, where a new image loses it: ${stray.join(", ")}`] : [],
    ...lost.map((loss) => `at a restart ${loss}`),
  ];
  return { verdict: "pass", warnings, data };
}
