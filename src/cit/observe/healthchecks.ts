import { resolve } from "node:path";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure } from "../../core/errors.ts";
import { isFile } from "../../core/files.ts";
import { pollUncut } from "../../core/poll.ts";
import { buildRecordOf } from "../../plan/build_record.ts";
import { readContainerfile } from "../../project/containerfile.ts";
import { type Healthcheck, healthchecksOf } from "../../project/healthchecks.ts";
import { lastLines } from "../../runtime/backend.ts";
import { execIn } from "../gates/gate.ts";
import type { Subject } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import type { FailedHealthcheck, Observation } from "./observation.ts";

const LEAST_PATIENCE_S = 10;
/** The exit codes of a program that is missing, or cannot be run. */
const CANNOT_RUN = [126, 127];

function ownTest({ image, project, target }: Subject): readonly string[] | undefined {
  if (image?.healthcheck || !target || !isFile(resolve(project.dir, target.variant.containerfile))) {
    return image?.healthcheck;
  }
  // An OCI image has no place for it, and only the Containerfile still tells.
  return readContainerfile(project.dir, target).healthcheck;
}

async function tryOut(round: Round, { source, argv, startPeriodS }: Healthcheck): Promise<FailedHealthcheck[]> {
  const patienceS = Math.max(startPeriodS, LEAST_PATIENCE_S);
  const deadline = Math.min(round.wait.deadline, round.upAt + patienceS * 1000);
  const { code, detail, cannotRun } = await pollUncut(async () => {
    const { code, output } = await execIn(round, argv)
      .catch((error: unknown) => ({ code: 1, output: asFailure(error).message }));
    // The usual `|| exit 1` hides the shell's own code.
    const cannotRun = CANNOT_RUN.includes(code) || (code !== 0 && /^\S*sh: .*not found$/m.test(output));
    return { ok: code === 0 || cannotRun, code, cannotRun, detail: lastLines(output, 1)[0] ?? `exit code ${code}` };
  }, { deadline, signal: round.signal });
  // The test's container lacks the variables that users set.
  const isExcused = !cannotRun && argv.some((word) => word.includes("$"));
  return code === 0 || isExcused ? [] : [{ source, trouble: detail, cannotRun }];
}

/** The health checks that do not pass. */
export async function readHealthchecks(round: Round): Promise<Pick<Observation, "healthchecks">> {
  const { subject, subject: { project, image }, plan } = round;
  // The project's files describe the new image. A health check that they have only just got is no old flaw.
  const had = plan.isPublished && image ? buildRecordOf(project.name, image)?.healthchecks : undefined;
  const own = healthchecksOf(project, ownTest(subject)).filter(({ name }) => had?.includes(name) ?? true);
  const each = await allFinished(own.map((healthcheck) => tryOut(round, healthcheck)));
  return { healthchecks: each.flat() };
}
